// Deaths at every point of a transaction, and of the recovery from one.
#if defined(__x86_64__) || defined(__aarch64__)

#include <cstring>

#include "arena/arena.hpp"
#include "arena/map.hpp"
#include "support/arena.hpp"
#include "trial.hpp"

using namespace test;

TEST_SUITE_BEGIN("arena-stepping");

namespace {

constexpr size_t size = XMP_ARENA_SIZE_MIN;
constexpr size_t blocks = 5;
constexpr size_t block_size = 40;

// The root's numbers are the offsets of blocks. The map's next new key makes it grow.
class Story {
public:
    explicit Story(Trial& trial) : store(trial.segment), trial_(trial) {
        store.begin();
        // The same chains in each telling.
        store.save(store.map(), sizeof(xmp_map));
        reinterpret_cast<xmp::arena::MapState*>(store.map())->seed = 1;
        for (size_t index = 0; index < blocks; ++index) {
            make_block(index, 'a');
        }
        for (char key = '0'; key < '8'; ++key) {
            store.put({key}, "old");
        }
        store.commit();
    }

    void make_block(size_t index, char filling) const {
        store.set(index, store.allocate(block_size));
        std::memset(store.at(store.root()->numbers[index]), filling, block_size);
    }

    void free_block(size_t index) const {
        store.free(store.root()->numbers[index]);
        store.set(index, 0);
    }

    // Leaves no block that is large enough for another of the root's.
    void fill_heap() const {
        const size_t rest = store.largest_block();
        store.begin();
        store.set(blocks, store.allocate(rest));
        store.commit();
    }

    void fill_log() const {
        const char* word = store.at(store.root()->numbers[blocks]);
        while (xmp_arena_save(store, word, 8) == 0) {
            word += 8;
        }
    }

    const xmp::arena::Ledger& ledger() const {
        return reinterpret_cast<const xmp::arena::Ledger*>(store.root())[-1];
    }

    // Recovers, and gives a letter for each block and the map's entries. Then it frees everything,
    // which must leave the heap as one block.
    std::string outcome() const {
        REQUIRE(xmp_arena_begin(store, 0) == 0);
        std::string text;
        for (size_t index = 0; index <= blocks; ++index) {
            const char* bytes = store.at(store.root()->numbers[index]);
            text += index == blocks ? ' ' : bytes != nullptr ? bytes[0] : '-';
            if (bytes != nullptr) {
                CHECK(std::string(bytes, block_size) == std::string(block_size, bytes[0]));
                store.free(store.root()->numbers[index]);
            }
        }
        for (const auto& [key, value] : store.contents()) {
            text += value == "old" ? key : "(" + value + ")";
        }
        store.clear();
        store.commit();
        CHECK(store.info().used == 0);
        CHECK(store.largest_block() == size - xmp::arena::Geometry(size).heap - xmp::arena::unit);
        return text;
    }

    void check_all_or_nothing(const std::string& all) const {
        const std::string found = outcome();
        CHECK_MESSAGE((found == all || (found == nothing && !trial_.finished)), found);
    }

    static constexpr const char* nothing = "aaaaa 01234567";
    const Store store;

private:
    Trial& trial_;
};

void change_everything(const Story& story) {
    const Store& store = story.store;
    store.begin();
    story.free_block(1);
    story.make_block(1, 'b');
    story.free_block(2);
    store.put("8", "new");
    store.put("0", "one");
    store.erase("1");
}

// Three frees whose commit must be made in steps. The blocks merge in both directions.
void free_with_full_log(const Story& story) {
    story.store.begin();
    story.store.save(story.store.root()->numbers, sizeof(Store::Root::numbers));
    story.fill_log();
    for (const size_t index : {2U, 1U, 3U}) {
        story.free_block(index);
    }
}

void stepping(const std::function<void(Trial&, const Story&)>& tell) {
    at_every_point([&](Trial& trial) { tell(trial, Story(trial)); }, size);
}

}  // namespace

TEST_CASE("killed in a transaction that allocates, frees and grows the map") {
    stepping([](Trial& trial, const Story& story) {
        trial.kill_during([&] {
            change_everything(story);
            story.store.commit();
        });
        story.check_all_or_nothing("ab-aa (one)234567(new)");
    });
}

TEST_CASE("killed while a reader undoes that transaction") {
    stepping([](Trial& trial, const Story& story) {
        having_called([&] { return change_everything(story), 0; }).kill();
        trial.kill_during([&] { story.store.begin_read(); });
        CHECK(story.outcome() == Story::nothing);
    });
}

TEST_CASE("killed while using a freed block again, in a full arena") {
    stepping([](Trial& trial, const Story& story) {
        story.fill_heap();
        trial.kill_during([&] {
            story.store.begin();
            story.free_block(1);
            story.make_block(1, 'b');
            story.store.commit();
        });
        story.check_all_or_nothing("abaaa 01234567");
    });
}

TEST_CASE("killed in a commit that has more to free than its log holds") {
    stepping([](Trial& trial, const Story& story) {
        story.fill_heap();
        trial.kill_during([&] { free_with_full_log(story); }, [&] { story.store.commit(); });
        story.check_all_or_nothing("a---a 01234567");
    });
}

TEST_CASE("killed while finishing such a commit for the dead") {
    stepping([](Trial& trial, const Story& story) {
        story.fill_heap();
        // The commit has been made, and one block is half released.
        const auto is_half_way = [&, first = xmp::arena::Ref{0}]() mutable {
            first = first != 0 ? first : story.ledger().doomed;
            return story.ledger().committed != 0 && story.ledger().doomed != first;
        };
        REQUIRE_FALSE(trial.kill_when([&] { free_with_full_log(story); },
                                      [&] { story.store.commit(); }, is_half_way));
        trial.kill_during([&] { story.store.begin(); });
        CHECK(story.outcome() == "a---a 01234567");
    });
}

TEST_SUITE_END();

#else

#include <doctest/doctest.h>

TEST_CASE("killed at every point of a transaction" * doctest::test_suite("arena-stepping")) {
    MESSAGE("SKIPPED: this test needs x86-64 or arm64");
}

#endif
