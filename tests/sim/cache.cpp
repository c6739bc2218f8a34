// Emulated cores over one memory, stepped by hand, so that a seed decides everything.
#include <doctest/doctest.h>

#include <array>
#include <functional>
#include <set>
#include <string>
#include <vector>

#include "backend/s32c1i.hpp"

namespace {

using namespace xmp;
using core::line_size;
using core::Word;
using Policy = sim::Cache::Policy;

constexpr size_t words_per_line = line_size / sizeof(Word);

struct Memory {
    alignas(line_size) std::array<Word, 4 * words_per_line> words{};

    Word& at(size_t line, size_t word = 0) { return words[line * words_per_line + word]; }
};

struct Core {
    Core(Memory& memory, uint64_t seed, uint64_t id = 0, Policy policy = Policy::write_back)
        : cache(&memory, sizeof memory, 0, policy),
          state{{sim::Random(seed, id), &counters}, &cache} {
        cache.admit(cache.view() + sizeof memory);
    }

    Word* at(size_t line, size_t word = 0) const {
        return reinterpret_cast<Word*>(cache.view()) + line * words_per_line + word;
    }

    sim::Cache cache;
    xmp_counters counters{};
    backend::EmulatedCore state;
    backend::S32c1i cpu{&state};
};

// How many of 200 seeds make `happens` true.
int seeds_where(const std::function<bool(uint64_t)>& happens) {
    int count = 0;
    for (uint64_t seed = 0; seed < 200; ++seed) {
        count += happens(seed) ? 1 : 0;
    }
    return count;
}

// Runs loads of another line until `done`, and says how many that took.
int steps_until(Core& core, const std::function<bool()>& done) {
    int steps = 0;
    for (; !done() && steps < 100'000; ++steps) {
        core.cpu.load(core.at(3));
    }
    REQUIRE(done());
    return steps;
}

TEST_SUITE_BEGIN("cache");

TEST_CASE("a write-back takes the whole line, and no other") {
    Memory memory;
    Core core(memory, 1);
    *core.at(0) = 1;
    *core.at(0, words_per_line - 1) = 2;
    *core.at(1) = 3;
    memory.at(0, 1) = 9;
    core.cpu.writeback(core.at(0, 2));
    core.cpu.fence();
    CHECK(memory.at(0) == 1);
    CHECK(memory.at(0, words_per_line - 1) == 2);
    CHECK(memory.at(0, 1) == 0);
    CHECK(memory.at(1) == 0);
}

TEST_CASE("writing back a clean line overwrites nothing") {
    Memory memory;
    Core core(memory, 1);
    memory.at(0) = 9;
    core.cpu.writeback(core.at(0));
    core.cpu.fence();
    CHECK(memory.at(0) == 9);
}

TEST_CASE("the seed decides when a dirty line is evicted and a clean one fetched") {
    const auto history = [](uint64_t seed) {
        Memory memory;
        Core core(memory, seed);
        *core.at(0) = 1;
        const int evicted = steps_until(core, [&] { return memory.at(0) == 1; });
        CHECK(core.counters.evictions > 0);
        memory.at(1) = 2;
        return std::pair(evicted, steps_until(core, [&] { return *core.at(1) == 2; }));
    };
    std::set<std::pair<int, int>> histories;
    for (uint64_t seed = 0; seed < 20; ++seed) {
        CHECK(history(seed) == history(seed));
        histories.insert(history(seed));
    }
    CHECK(histories.size() > 15);
}

TEST_CASE("stores overtake one another unless the second is a release, in either form") {
    for (const Policy policy : {Policy::write_back, Policy::write_through}) {
        const auto overtaken = [&](const std::function<void(Core&)>& second_store) {
            return seeds_where([&](uint64_t seed) {
                Memory memory;
                Core core(memory, seed, 0, policy);
                core.cpu.store(core.at(0), 1);
                core.cpu.writeback(core.at(0));
                second_store(core);
                core.cpu.writeback(core.at(1));
                return memory.at(1) == 1 && memory.at(0) == 0;
            });
        };
        CHECK(overtaken([](Core& it) { it.cpu.store(it.at(1), 1); }) > 0);
        CHECK(overtaken([](Core& it) { it.cpu.s32ri(it.at(1), 1); }) == 0);
        CHECK(overtaken([](Core& it) { it.cpu.store_release(it.at(1), 1); }) == 0);
        CHECK(overtaken([](Core& it) {
                  it.cpu.memw();
                  it.cpu.store(it.at(1), 1);
              }) == 0);
    }
}

TEST_CASE("S32C1I compares system memory with its own core's SCOMPARE1, and may skip") {
    int skips = 0;
    for (uint64_t seed = 0; seed < 200; ++seed) {
        Memory memory;
        Core right(memory, seed, 0);
        Core wrong(memory, seed, 1);
        memory.at(0) = 5;  // both caches hold 0
        right.cpu.wsr_scompare1(5);
        wrong.cpu.wsr_scompare1(0);

        const Word refused = wrong.cpu.s32c1i(wrong.at(0), 7);
        CHECK((refused == 5 || refused == ~Word{0}));
        CHECK(memory.at(0) == 5);
        CHECK(wrong.counters.s32c1i_failures == 1);

        const Word old = right.cpu.s32c1i(right.at(0), 6);
        const bool skipped = old == ~Word{5};
        skips += skipped ? 1 : 0;
        CHECK((skipped || (old == 5 && *right.at(0) == 6)));
        CHECK(memory.at(0) == (skipped ? 5 : 6));
        CHECK(right.counters.s32c1i_tries == 1);
        CHECK(right.counters.s32c1i_failures == (skipped ? 1 : 0));
    }
    CHECK(skips > 0);
    CHECK(skips < 50);
}

TEST_CASE("S32C1I is a release even when it skips its store") {
    CHECK(seeds_where([](uint64_t seed) {
              Memory memory;
              Core core(memory, seed);
              core.cpu.store(core.at(0), 1);
              core.cpu.writeback(core.at(0));
              core.cpu.cas(core.at(1), 0, 1);
              return memory.at(0) == 0;
          }) == 0);
}

TEST_SUITE_END();
TEST_SUITE_BEGIN("textbook");

enum class Flaw { none, lock_writeback, owner_writeback, reader_invalidate, release, data_by_lock };

// Two cores take the textbook mutex a few times, an instruction at a time in a seeded order. A
// third asks who owns it.
class Textbook {
public:
    Textbook(Flaw flaw, uint64_t seed)
        : flaw_(flaw),
          cores_{Core(memory_, seed, 0), Core(memory_, seed, 1), Core(memory_, seed, 2)},
          schedule_(seed, 3) {}

    // What went wrong first; empty if nothing did.
    std::string run() {
        constexpr size_t end = size_t{4} * instructions;
        size_t next[2] = {};
        Word id = 0;
        for (int step = 0; fault_.empty() && (next[0] < end || next[1] < end); ++step) {
            if (step == 5000) {
                return "stuck";
            }
            id ^= schedule_.one_in(4) ? 1U : 0U;
            if (next[id] == end) {
                cores_[id].cpu.pause();
            } else if (execute(id, next[id] % instructions)) {
                ++next[id];
            }
        }
        return fault_;
    }

private:
    static constexpr size_t instructions = 11;
    static constexpr Word nobody = ~Word{0};

    // False if it must be run again.
    bool execute(Word id, size_t instruction) {
        const Core& core = cores_[id];
        const backend::S32c1i cpu = core.cpu;
        Word* lock = core.at(0);
        Word* owner = core.at(1);
        Word* tally = flaw_ == Flaw::data_by_lock ? core.at(0, 1) : core.at(2);
        const auto write_back_unless = [&](Flaw flaw, const Word* word) {
            if (flaw_ != flaw) {
                cpu.writeback(word);
            }
        };
        switch (instruction) {
            case 0:  // Core 0 keeps a tally of its own, which needs no lock.
                if (id == 0) {
                    cpu.invalidate(tally);
                    *tally += 1;
                }
                break;
            case 1:
                if (id == 0) {
                    cpu.writeback(tally);
                }
                break;
            case 2:
                if (!cpu.cas(lock, 0, 1)) {
                    return false;
                }
                expect(++holders_ == 1, "two holders");
                break;
            case 3:
                cpu.store(owner, id);
                break;
            case 4:
                write_back_unless(Flaw::owner_writeback, owner);
                break;
            case 5:
                cpu.memw();
                break;
            case 6:
                expect(read_owner() == id, "wrong owner");
                break;
            case 7:
                cpu.store(owner, nobody);
                break;
            case 8:
                write_back_unless(Flaw::owner_writeback, owner);
                break;
            case 9:
                --holders_;
                flaw_ == Flaw::release ? cpu.store(lock, 0) : cpu.store_release(lock, 0);
                break;
            default:
                write_back_unless(Flaw::lock_writeback, lock);
        }
        return true;
    }

    Word read_owner() {
        const Core& reader = cores_[2];
        if (flaw_ != Flaw::reader_invalidate) {
            reader.cpu.invalidate(reader.at(1));
        }
        return reader.cpu.load(reader.at(1));
    }

    void expect(bool holds, const char* fault) {
        if (!holds) {
            fault_ = fault;
        }
    }

    Flaw flaw_;
    Memory memory_;
    Core cores_[3];
    sim::Random schedule_;
    int holders_ = 0;
    std::string fault_;
};

std::set<std::string> faults_of(Flaw flaw) {
    std::set<std::string> faults;
    for (uint64_t seed = 0; seed < 1000; ++seed) {
        faults.insert(Textbook(flaw, seed).run());
    }
    faults.erase("");
    return faults;
}

TEST_CASE("the textbook mutex works") {
    CHECK(faults_of(Flaw::none).empty());
}

TEST_CASE("without the lock's write-back, a waiter never gets it") {
    CHECK(faults_of(Flaw::lock_writeback).contains("stuck"));
}

TEST_CASE("without the owner's write-back, a reader sees the wrong owner") {
    CHECK(faults_of(Flaw::owner_writeback).contains("wrong owner"));
}

TEST_CASE("without the reader's invalidate, it sees the wrong owner") {
    CHECK(faults_of(Flaw::reader_invalidate).contains("wrong owner"));
}

TEST_CASE("without release ordering, the last owner's -1 lands on the next one's id") {
    CHECK(faults_of(Flaw::release).contains("wrong owner"));
}

TEST_CASE("with data on the lock's line, its write-back frees a held lock") {
    CHECK(faults_of(Flaw::data_by_lock).contains("two holders"));
}

TEST_SUITE_END();

}  // namespace
