// Transactions and the allocator.
#include "support/arena.hpp"

#include <algorithm>
#include <cstring>
#include <random>
#include <thread>
#include <utility>

#include "fixtures.hpp"

using namespace test;

TEST_SUITE_BEGIN("arena");

namespace {

bool is_filled(const char* bytes, size_t size, char with) {
    return std::all_of(bytes, bytes + size, [=](char byte) { return byte == with; });
}

// Allocates until there is no room, in as many transactions as it takes.
std::vector<uint64_t> fill(const Store& store, size_t size) {
    std::vector<uint64_t> blocks;
    for (size_t before = SIZE_MAX; std::exchange(before, blocks.size()) != blocks.size();) {
        store.begin();
        for (uint64_t offset = 0; xmp_arena_alloc(store, size, &offset) == 0;) {
            std::memset(store.at(offset), 'f', size);
            blocks.push_back(offset);
        }
        store.commit();
    }
    return blocks;
}

// Random calls, beside a record of what each block should hold.
class Model {
public:
    Model(const Store& store, uint64_t seed) : store_(store), random_(seed) {}

    void transaction() {
        const auto before = blocks_;
        store_.begin();
        for (uint64_t calls = random_() % (random_() % 8 == 0 ? 200 : 8); calls > 0; --calls) {
            call();
        }
        if (random_() % 3 == 0) {
            store_.roll_back();
            blocks_ = before;
        } else {
            store_.commit();
        }
    }

    void check() const {
        store_.begin_read();
        uint64_t used = 0;
        uint64_t end = 0;
        for (const auto& [offset, bytes] : blocks_) {
            size_t size = 0;
            MUST_EQ(xmp_arena_block_size(store_, offset, &size), 0);
            MUST(offset % 16 == 0 && offset >= end &&
                 std::string(store_.at(offset), size) == bytes);
            end = offset + size;
            used += 16 + std::max<size_t>((size + 15) / 16 * 16, 16);
        }
        MUST_EQ(store_.info().used, used);
        store_.commit();
    }

    void free_all() const {
        store_.begin();
        for (const auto& block : blocks_) {
            store_.free(block.first);
        }
        store_.commit();
    }

private:
    void call() {
        const uint64_t roll = random_() % 10;
        if (roll < 4 || blocks_.empty()) {
            allocate(random_() % (random_() % 8 == 0 ? 3000 : 100));
            return;
        }
        const auto block =
            std::next(blocks_.begin(), static_cast<long>(random_() % blocks_.size()));
        auto& [offset, bytes] = *block;
        if (roll < 7) {
            store_.free(offset);
            MUST_EQ(xmp_arena_free(store_, offset), EINVAL);
            blocks_.erase(block);
        } else if (!bytes.empty()) {
            const size_t begin = random_() % bytes.size();
            const size_t size = random_() % (bytes.size() - begin + 1);
            if (xmp_arena_save(store_, store_.at(offset + begin), size) == 0) {
                bytes.replace(begin, size, size, static_cast<char>(random_()));
                std::memcpy(store_.at(offset + begin), &bytes[begin], size);
            }
        }
    }

    void allocate(size_t size) {
        uint64_t offset = 0;
        if (const int result = xmp_arena_alloc(store_, size, &offset); result != ENOSPC) {
            MUST(result == 0 && is_filled(store_.at(offset), size, 0));
            const auto made = blocks_.try_emplace(offset, size, static_cast<char>(random_()));
            MUST(made.second);
            std::memcpy(store_.at(offset), made.first->second.data(), size);
        }
    }

    const Store& store_;
    std::mt19937_64 random_;
    std::map<uint64_t, std::string> blocks_;
};

}  // namespace

TEST_CASE("another process sees a commit, and nothing of a roll-back or of a death") {
    const Segment segment(each_machine());
    const Store store(segment);
    const auto change = [&](uint64_t number) {
        store.begin();
        const uint64_t old = store.root()->numbers[1];
        store.set(0, number);
        store.set(1, store.allocate(300));
        std::memset(store.at(store.root()->numbers[1]), static_cast<int>(number), 300);
        return old != 0 ? xmp_arena_free(store, old) : 0;
    };
    const auto is_at = [&](char number, uint64_t recoveries) {
        REQUIRE(xmp_arena_begin_read(store, 10 * second) == 0);
        CHECK(store.root()->numbers[0] == number);
        CHECK(is_filled(store.at(store.root()->numbers[1]), 300, number));
        CHECK(store.info().used == 320);
        CHECK(store.info().recoveries == recoveries);
        store.commit();
    };
    having_called([&] { return change(1) + xmp_arena_commit(store); }).kill();
    is_at(1, 0);
    having_called([&] { return change(2) + xmp_arena_rollback(store); }).kill();
    is_at(1, 0);
    having_called([&] { return change(3); }).kill();
    is_at(1, 1);
    std::thread([&] { change(4); }).join();
    is_at(1, 2);
    CHECK(in_child([&] { MUST_EQ(change(5) + xmp_segment_close(segment.get()), 0); }) == 0);
    is_at(1, 3);
    having_called([&] { return change(6) + xmp_arena_commit(store); }).kill();
    is_at(6, 3);
}

TEST_CASE("readers share it, a writer waits for them, and 300 sleepers get past a dead writer") {
    xmp_segment_options options = native.options();
    options.max_cores = 320;
    const Segment segment(options);
    const Store store(segment);
    Process reader = having_called([&] { return xmp_arena_begin_read(store, 0); });
    CHECK(xmp_arena_begin_read(store, 0) + xmp_arena_commit(store) == 0);
    CHECK_REFUSED(xmp_arena_begin(store, millisecond), ETIMEDOUT, "arena \"arena\"");
    Process writer = asleep_in([&] {
        store.begin();
        store.set(0, 1);
        return 0;
    });
    reader.kill();
    REQUIRE(writer.receive() == 0);
    CHECK(xmp_arena_begin_read(store, 0) == ETIMEDOUT);
    std::vector<Process> crowd;
    while (crowd.size() < 300) {
        crowd.push_back(asleep_in([&] {
            store.begin_read();
            return static_cast<int>(store.root()->numbers[0]) + xmp_arena_commit(store);
        }));
    }
    writer.kill();
    CHECK(std::ranges::all_of(crowd, [](const Process& one) { return one.receive() == 0; }));
    CHECK(store.info().recoveries == 1);
}

TEST_CASE("a change needs a transaction for writing, and transactions do not nest") {
    const Segment segment(each_machine());
    const Store store(segment);
    store.begin();
    uint64_t offset = store.allocate(8);
    CHECK_REFUSED(xmp_arena_begin(store, XMP_FOREVER), EDEADLK, "already has a transaction");
    CHECK(xmp_arena_begin_read(store, XMP_FOREVER) == EDEADLK);
    CHECK(in_child([&] { MUST_EQ(xmp_arena_commit(store), EPERM); }) == 0);
    store.commit();
    CHECK_REFUSED(xmp_arena_commit(store), EPERM, "no transaction");
    CHECK(xmp_arena_rollback(store) == EPERM);
    for (const bool reading : {false, true}) {
        CHECK((!reading || xmp_arena_begin_read(store, 0) == 0));
        CHECK(xmp_arena_save(store, store.root(), 8) == EPERM);
        CHECK(xmp_arena_alloc(store, 8, &offset) == EPERM);
        CHECK(xmp_arena_free(store, offset) == EPERM);
        CHECK(store.try_put("a", "b") == EPERM);
        CHECK(xmp_map_get(store, store.map(), "a", 1, nullptr, nullptr) ==
              (reading ? ENOENT : EPERM));
    }
    CHECK(xmp_arena_begin(store, XMP_FOREVER) == EDEADLK);
    CHECK(xmp_arena_begin_read(store, XMP_FOREVER) == EDEADLK);
    store.roll_back();
    CHECK(xmp_arena_rollback(store) == EPERM);
}

TEST_CASE("wrong sizes, ranges and offsets are refused") {
    const Segment segment;
    const Store store(segment);
    constexpr size_t size = XMP_ARENA_SIZE_MIN;
    xmp_arena* other = nullptr;
    CHECK(xmp_segment_arena(segment.get(), "other", size - 1, &other) == EINVAL);
    CHECK(xmp_segment_arena(segment.get(), "other", 1 << 30, &other) == ENOSPC);
    CHECK(xmp_segment_arena(segment.get(), "other", SIZE_MAX, &other) != 0);
    CHECK(xmp_segment_arena(segment.get(), "arena", 2 * size, &other) == EEXIST);
    CHECK(xmp_arena_begin(nullptr, 0) == EINVAL);
    CHECK(xmp_arena_begin(reinterpret_cast<xmp_arena*>(segment.rwlock()), 0) == EINVAL);
    CHECK((store.at(0) == nullptr && store.at(8) == nullptr && store.at(size) == nullptr));
    store.begin();
    const uint64_t block = store.allocate(100);
    // A block that holds a copy of a header.
    std::memcpy(store.at(block), store.at(block - 16), 16);
    for (uint64_t offset = 0; offset < size + 64; ++offset) {
        REQUIRE((offset == block || xmp_arena_free(store, offset) == EINVAL));
    }
    CHECK_REFUSED(xmp_arena_free(store, block + (uint64_t{1} << 36)), EINVAL, "live block");
    uint64_t offset = 7;
    CHECK_REFUSED(xmp_arena_alloc(store, SIZE_MAX, &offset), ENOSPC, "no free block");
    CHECK(xmp_arena_alloc(store, 8, nullptr) == EINVAL);
    CHECK_REFUSED(xmp_arena_save(store, &offset, 8), EINVAL, "not all in");
    CHECK(xmp_arena_save(store, static_cast<xmp_arena*>(store), 8) == EINVAL);
    CHECK(xmp_arena_save(store, store.at(size - 8), 9) == EINVAL);
    CHECK(xmp_arena_save(store, store.root(), SIZE_MAX) == EINVAL);
    store.commit();
    CHECK((offset == 7 && store.info().used == 128));
}

TEST_CASE("one block gets 60% of any arena, and one transaction saves an eighth, twice over") {
    for (const size_t size : {size_t{XMP_ARENA_SIZE_MIN}, size_t{100'003}, size_t{10} << 20}) {
        xmp_segment_options options = native.options();
        options.size = size + 4096;
        const Segment segment(options);
        const Store store(segment, size);
        const size_t most = size * 6 / 10 + 1;
        store.begin();
        char* bytes = store.at(store.allocate(most));
        store.commit();
        store.begin();
        // Scattered words cost the most.
        for (size_t word = 0; word < 2 * (size / 64 + 1); ++word) {
            char* place = bytes + word % (size / 64 + 1) * 16;
            store.save(place, 8);
            std::memset(place, 1, 8);
        }
        CHECK_REFUSED(xmp_arena_save(store, bytes, most), ENOSPC, "commit it");
        store.set(0, 1);
        store.roll_back();
        CHECK(is_filled(bytes, most, 0));
    }
}

TEST_CASE("a full arena is freed in one transaction with a full log, and merges into one block") {
    const Segment segment(each_machine());
    const Store store(segment);
    const size_t largest = store.largest_block();
    std::vector<uint64_t> blocks = fill(store, 16);
    std::ranges::shuffle(blocks, std::mt19937(1));
    for (const bool commits : {false, true}) {
        store.begin();
        CHECK(std::ranges::any_of(blocks, [&](uint64_t block) {
            return xmp_arena_save(store, store.at(block), 16) == ENOSPC;
        }));
        std::ranges::for_each(blocks, [&](uint64_t block) { store.free(block); });
        CHECK((commits ? xmp_arena_commit(store) : xmp_arena_rollback(store)) == 0);
        CHECK(store.info().used == (commits ? 0 : 32 * blocks.size()));
    }
    CHECK(store.largest_block() == largest);
}

TEST_CASE("a block that is freed and handed out again in one transaction comes back whole") {
    const Segment segment(each_machine());
    const Store store(segment);
    const uint64_t block = fill(store, 500)[3];
    having_called([&] {
        store.begin();
        store.free(block);
        MUST(store.allocate(500) == block && is_filled(store.at(block), 500, 0));
        std::memset(store.at(block), 'x', 500);
        xmp_cache_writeback(store.at(block), 500);
        return 0;
    }).kill();
    store.begin();
    CHECK(is_filled(store.at(block), 500, 'f'));
    store.free(block);
    store.commit();
}

TEST_CASE("random transactions on blocks agree with a model, with every save checked") {
    const Machine& machine = each_machine();
    CHECK(failures_among(2, [&](int seed) {
              setenv("XMP_CHECK_SAVES", seed == 0 ? "1" : "0", 1);
              const Segment segment(machine);
              const Store store(segment);
              const size_t largest = store.largest_block();
              Model model(store, static_cast<uint64_t>(seed));
              for (int left = machine.cache == XMP_CACHE_COHERENT ? 1500 : 150; left > 0; --left) {
                  model.transaction();
                  model.check();
              }
              model.free_all();
              MUST(store.info().used == 0 && store.largest_block() == largest);
          }) == 0);
}

TEST_CASE("with XMP_CHECK_SAVES, a missing or late save undoes the transaction and is named") {
    const Segment segment(each_machine());
    CHECK(in_child([&] {
              setenv("XMP_CHECK_SAVES", "1", 1);
              const Store store(segment);
              store.begin();
              const uint64_t block = store.allocate(64);
              store.commit();
              for (const bool late : {false, true}) {
                  store.begin();
                  store.set(0, 5);
                  store.save(store.at(block), 3);
                  *store.at(block + 3) = 1;
                  store.save(store.at(block), late ? 64 : 0);
                  MUST_EQ(xmp_arena_commit(store), EFAULT);
                  MUST(last_error_says("offset " + std::to_string(block + 3) + " "));
                  store.begin_read();
                  MUST(store.root()->numbers[0] == 0 && is_filled(store.at(block), 64, 0));
                  store.commit();
              }
          }) == 0);
}

TEST_CASE("an abandoned lock tells its next locker, even one that sleeps, until it is repaired") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    xmp_rwlock* lock = segment.rwlock();
    CHECK(xmp_mutex_abandon(mutex) == EPERM);
    REQUIRE(xmp_rwlock_tryrdlock(lock) == 0);
    CHECK(xmp_rwlock_abandon(lock) == EPERM);
    REQUIRE(xmp_rwlock_unlock(lock) + xmp_rwlock_trywrlock(lock) + xmp_mutex_trylock(mutex) == 0);
    const Process locker =
        asleep_in([=] { return xmp_mutex_lock(mutex) + xmp_mutex_unlock(mutex); });
    const Process reader =
        asleep_in([=] { return xmp_rwlock_rdlock(lock) + xmp_rwlock_unlock(lock); });
    CHECK(xmp_mutex_abandon(mutex) + xmp_rwlock_abandon(lock) == 0);
    CHECK((locker.receive() == EOWNERDEAD && reader.receive() == EOWNERDEAD));
    CHECK((xmp_mutex_trylock(mutex) == EOWNERDEAD && xmp_rwlock_trywrlock(lock) == EOWNERDEAD));
    CHECK(xmp_mutex_consistent(mutex) + xmp_rwlock_consistent(lock) == 0);
    CHECK(xmp_mutex_unlock(mutex) + xmp_rwlock_unlock(lock) == 0);
    CHECK(xmp_mutex_trylock(mutex) + xmp_rwlock_tryrdlock(lock) == 0);
}

TEST_SUITE_END();
