// The map, and an arena with one word overwritten.
#include <algorithm>
#include <random>
#include <set>

#include "arena/arena.hpp"
#include "fixtures.hpp"
#include "support/arena.hpp"

using namespace test;

TEST_SUITE_BEGIN("map");

namespace {

xmp_segment_options with_room(size_t size) {
    xmp_segment_options options = native.options();
    options.size = size + 4096;
    return options;
}

void put_numbers(const Store& store, int first, int end) {
    for (int key = first; key < end; ++key) {
        store.begin();
        store.put(std::to_string(key), "value");
        store.commit();
    }
}

void random_call(const Store& store, Contents& model, std::mt19937_64& random, uint64_t keys) {
    const uint64_t number = random() % keys;
    const std::string key =
        number == 0 ? "" : std::string(number % 40, '\0') + std::to_string(number);
    const uint64_t roll = random() % 2000;
    if (roll < 1100) {
        const size_t sizes[] = {0, 24, 24, random() % 100, random() % 1000};
        const std::string value(sizes[random() % 5], static_cast<char>(random()));
        if (const int result = store.try_put(key, value); result != ENOSPC) {
            MUST_EQ(result, 0);
            model[key] = value;
        }
    } else if (roll < 1700) {
        if (const int result = store.erase(key); result != ENOSPC) {
            MUST_EQ(result, model.erase(key) != 0 ? 0 : ENOENT);
        }
    } else if (roll == 1700 && xmp_map_clear(store, store.map()) == 0) {
        model.clear();
    }
    MUST(store.get(key) == (model.contains(key) ? std::optional(model[key]) : std::nullopt));
}

}  // namespace

TEST_CASE("random transactions agree with std::map, in a full arena and in a roomy one") {
    const Machine& machine = each_machine();
    CHECK(failures_among(2, [&](int roomy) {
              setenv("XMP_CHECK_SAVES", roomy != 0 ? "0" : "1", 1);
              const Segment segment(machine);
              const Store store(segment, roomy != 0 ? 400'000 : XMP_ARENA_SIZE_MIN);
              const size_t largest = store.largest_block();
              std::mt19937_64 random(static_cast<uint64_t>(roomy));
              Contents model;
              for (int left = machine.cache == XMP_CACHE_COHERENT ? 2000 : 150; left > 0; --left) {
                  const bool commits = random() % 8 != 0;
                  Contents doomed = commits ? Contents() : model;
                  store.begin();
                  for (uint64_t calls = random() % (left % 16 == 0 ? 300 : 6); calls > 0; --calls) {
                      random_call(store, commits ? model : doomed, random, 1000);
                  }
                  MUST_EQ(commits ? xmp_arena_commit(store) : xmp_arena_rollback(store), 0);
                  store.begin_read();
                  MUST(left % 25 != 1 || store.contents() == model);
                  store.commit();
              }
              store.begin();
              store.clear();
              store.commit();
              MUST(store.info().used == 0 && store.largest_block() == largest);
          }) == 0);
}

TEST_CASE("it grows to 200,000 keys a little at a time, and is cleared in one call") {
    constexpr size_t size = 20 << 20;
    constexpr int keys = SANITIZED ? 70'000 : 200'000;
    const Segment segment(with_room(size));
    const Store store(segment, size);
    const auto* state = reinterpret_cast<xmp::arena::ArenaState*>(static_cast<xmp_arena*>(store));
    uint32_t most_logged = 0;
    for (int key = 0; key < keys; ++key) {
        store.begin();
        store.put(std::to_string(key), "value");
        most_logged = std::max(most_logged, state->logged);
        store.commit();
    }
    CHECK(most_logged < 300);
    store.begin();
    CHECK(store.contents().size() == keys);
    store.clear();
    store.commit();
    CHECK(store.info().used == 0);
}

TEST_CASE("a cursor visits each lasting entry once, while others come, go and move") {
    const Segment segment;
    const Store store(segment, 500'000);
    put_numbers(store, 0, 300);
    std::multiset<std::string> seen;
    int added = 1000;
    for (xmp_map_cursor cursor{};;) {
        store.begin();
        const auto entry = store.next(cursor);
        if (entry && entry->first.size() < 4) {
            seen.insert(entry->first);
            CHECK((seen.size() % 2 == 0
                       ? store.erase(entry->first)
                       : store.try_put(entry->first, "a value that is longer")) == 0);
            for (int i = 0; i < 5; ++i) {
                store.put(std::to_string(added++), "");
            }
        }
        store.commit();
        if (!entry) {
            break;
        }
    }
    CHECK((seen.size() == 300 && std::set(seen.begin(), seen.end()).size() == 300));
}

TEST_CASE("a value may come from the map itself, and a map must lie in the arena") {
    const Segment segment;
    const Store store(segment);
    store.begin();
    store.put("key", "abcdef");
    const void* lent = nullptr;
    REQUIRE(xmp_map_get(store, store.map(), "key", 3, &lent, nullptr) == 0);
    CHECK(reinterpret_cast<uintptr_t>(lent) % 16 == 0);
    CHECK(xmp_map_put(store, store.map(), "key", 3, lent, 4) == 0);
    CHECK(xmp_map_put(store, store.map(), nullptr, 0, nullptr, 0) == 0);
    CHECK(xmp_map_put(store, store.map(), nullptr, 1, "", 0) == EINVAL);
    CHECK(xmp_map_put(store, store.map(), "key", 3, "", SIZE_MAX) == ENOSPC);
    xmp_map outside{};
    CHECK_REFUSED(xmp_map_put(store, &outside, "", 0, "", 0), EINVAL, "the map is not in");
    CHECK(store.contents() == Contents{{"", ""}, {"key", "abcd"}});
    store.commit();
}

TEST_CASE("no value in any word of an arena crashes or hangs a call or a recovery") {
    const Segment segment;
    const Store store(segment);
    put_numbers(store, 0, 20);
    auto* state = reinterpret_cast<xmp::arena::ArenaState*>(static_cast<xmp_arena*>(store));
    auto* words = reinterpret_cast<uint32_t*>(state);
    const auto use = [&] {
        std::set<int> results = {xmp_arena_begin(store, 0)};
        xmp_map_entry entry{};
        xmp_map_cursor cursor{};
        for (int key = 10; key < 30; key += 2) {
            results.insert({store.erase(std::to_string(key - 9)),
                            store.try_put(std::to_string(key), "a value that is longer"),
                            xmp_map_next(store, store.map(), &cursor, &entry)});
        }
        results.insert({xmp_map_clear(store, store.map()), xmp_arena_commit(store)});
        return results.contains(EBADMSG);
    };
    for (const bool after_death : {false, true}) {
        having_called([&] {
            store.begin();
            return store.erase(after_death ? "4" : "5") + store.try_put("6", "") +
                   (after_death ? 0 : xmp_arena_commit(store));
        }).kill();
        const std::vector<uint32_t> sound(words, words + XMP_ARENA_SIZE_MIN / sizeof *words);
        CHECK(in_child([&] {
                  int reported = 0;
                  for (size_t word = 1; word < sound.size(); ++word) {
                      // Most of the zeroes are never read.
                      for (size_t i = sound[word] != 0 || word % 61 == 0 ? 0 : 5; i < 6; ++i) {
                          const uint32_t values[] = {0,        1,  sound[word] + 2, sound[word - 1],
                                                     1U << 31, ~0U};
                          std::ranges::copy(sound, words);
                          words[word] = values[i];
                          reported +=
                              (i < 5 || sound[word] + sound[word - 1] != 0) && use() ? 1 : 0;
                      }
                  }
                  std::ranges::copy(sound, words);
                  MUST(reported > 200);
              }) == 0);
    }
    state->size_low += 16;
    CHECK_REFUSED(xmp_arena_begin(store, 0), EBADMSG, "arena \"arena\"");
    CHECK(xmp_arena_root(store) == nullptr);
}

TEST_SUITE_END();
