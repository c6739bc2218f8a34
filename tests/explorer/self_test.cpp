// The explorer, tried on cases whose answers are known.
#include <doctest/doctest.h>

#include <algorithm>
#include <sstream>

#include "scenarios.hpp"
#include "token.hpp"
#include "verifier.hpp"

namespace xmp::explorer {
namespace {

using Outcomes = std::set<std::string>;

const Memory memory;
Word* const x = &shared.data[0].value;
Word* const y = &shared.data[1].value;

// Every pair of digits that the first two notes can end as.
Outcomes outcomes(Caches caches, const std::vector<std::function<void()>>& cores) {
    Outcomes found;
    const auto record = [&](const Notes& notes) {
        found.insert(std::to_string(notes[0]) + std::to_string(notes[1]));
        return nullptr;
    };
    const Result result = explore({.name = "", .caches = caches, .cores = cores, .at_end = record});
    REQUIRE(result.verdict == Verdict::sound);
    return found;
}

// Why the scenario fails, once its token has been seen to fail in the same way; or "sound".
std::string fault_of(const Scenario& scenario, const std::optional<Mutant>& mutant = {}) {
    const Result result = explore(scenario, mutant);
    REQUIRE(result.verdict != Verdict::incomplete);
    if (result.verdict == Verdict::sound) {
        return "sound";
    }
    const Token token = Token::parse(Token{"name", "", result.schedule}.text());
    CHECK(replay(scenario, mutant, token.schedule).violation == result.reason);
    return result.reason.substr(0, result.reason.find(':'));
}

Scenario shipped(const std::string& name) {
    const Scenarios all = all_scenarios();
    const auto found =
        std::find_if(all.begin(), all.end(), [&](const Scenario& one) { return one.name == name; });
    REQUIRE(found != all.end());
    return *found;
}

Mutant mutex_mutant(Op op) {
    std::set<Mutant> all = mutants_in(XMP_CORE_DIRECTORY);
    std::erase_if(all, [&](const Mutant& it) { return it.op != op || it.file != "mutex.hpp"; });
    REQUIRE(all.size() == 1);
    return *all.begin();
}

Outcomes store_buffering(Caches caches, bool fenced) {
    const auto side = [=](unsigned mine) {
        return [=] {
            put(shared.data[mine], 1);
            if (fenced) {
                memory.fence();
            }
            note(mine, get(shared.data[1 - mine]));
        };
    };
    return outcomes(caches, {side(0), side(1)});
}

// The flag, then the data.
Outcomes message_passing(Caches caches, bool released, bool invalidated) {
    const auto writer = [=] {
        put(shared.data[0], 1);
        released ? memory.store_release(y, 1) : memory.store(y, 1);
        memory.writeback(y);
    };
    const auto reader = [=] {
        note(0, get(shared.data[1]));
        note(1, invalidated ? get(shared.data[0]) : memory.load(x));
    };
    return outcomes(caches, {writer, reader});
}

TEST_CASE("store buffering: both cores can miss the other's store, unless they fence") {
    for (const Caches caches : {Caches::coherent, Caches::incoherent}) {
        CHECK(store_buffering(caches, false) == Outcomes{"00", "01", "10", "11"});
        CHECK(store_buffering(caches, true) == Outcomes{"01", "10", "11"});
    }
}

TEST_CASE("message passing: the flag can overtake the data, unless it is released") {
    for (const Caches caches : {Caches::coherent, Caches::incoherent}) {
        CHECK(message_passing(caches, false, true) == Outcomes{"00", "01", "10", "11"});
        CHECK(message_passing(caches, true, true) == Outcomes{"00", "01", "11"});
    }
}

TEST_CASE("message passing: without an invalidate, only incoherent caches give stale data") {
    CHECK(message_passing(Caches::coherent, true, false) == Outcomes{"00", "01", "11"});
    CHECK(message_passing(Caches::incoherent, true, false) == Outcomes{"00", "01", "10", "11"});
}

TEST_CASE("two loads of one word never go back in time") {
    const auto reader = [] {
        note(0, memory.load(x));
        note(1, memory.load(x));
    };
    const auto writer = [] {
        put(shared.data[0], 1);
        put(shared.data[0], 2);
    };
    for (const Caches caches : {Caches::coherent, Caches::incoherent}) {
        CHECK(outcomes(caches, {writer, reader}) == Outcomes{"00", "01", "02", "11", "12", "22"});
    }
}

TEST_CASE("an invalidate throws away a store, unless the line was evicted first") {
    const auto careless = [] {
        memory.store(x, 1);
        note(0, get(shared.data[0]));
    };
    CHECK(outcomes(Caches::coherent, {careless}) == Outcomes{"10"});
    CHECK(outcomes(Caches::incoherent, {careless}) == Outcomes{"00", "10"});
}

TEST_CASE("a write-back can overwrite another core's word on the same line") {
    const auto side = [](Word* mine) {
        return [=] {
            memory.store(mine, 1);
            memory.writeback(mine);
            memory.fence();
            if (note(2, 1) == 1) {
                note(0, core::load_fresh(memory, &shared.seats[0].core));
                note(1, core::load_fresh(memory, &shared.seats[1].core));
            }
        };
    };
    const std::vector<std::function<void()>> cores = {side(&shared.seats[0].core),
                                                      side(&shared.seats[1].core)};
    CHECK(outcomes(Caches::coherent, cores) == Outcomes{"11"});
    CHECK(outcomes(Caches::incoherent, cores) == Outcomes{"01", "10", "11"});
}

TEST_CASE("a compare-and-swap can fail for no reason") {
    CHECK(outcomes(Caches::coherent, {[] { note(0, memory.cas(x, 0, 1)); }}) ==
          Outcomes{"00", "10"});
}

TEST_CASE("only a nap that runs its whole length outlasts an earlier store") {
    const auto writer = [] {
        memory.store(x, 1);
        note(2, 1);
    };
    const auto napper = [] {
        if (get(shared.data[1]) == 0 && note(2) == 1) {
            auto wait = Sleeping::wait(core::Awaited::mutex, core::forever);
            note(0,
                 wait.sleep(&shared.mutex[0], 0, core::Length::nap) == core::Woke::by_time ? 2 : 1);
            note(1, memory.load(x));
        }
    };
    CHECK(outcomes(Caches::coherent, {writer, napper}) == Outcomes{"00", "10", "11", "21"});
}

// A textbook lock on the word `y`, with at most one flaw.
enum class Flaw { none, no_cas, no_release, no_writeback, no_invalidate, no_wake, early_wake };

void textbook_lock(Flaw flaw) {
    for (;;) {
        const Word seen = flaw == Flaw::no_invalidate ? memory.load(y) : get(shared.data[1]);
        if (seen != 0) {
            Sleeping::wait(core::Awaited::mutex, core::forever).sleep(y, seen);
        } else if (flaw == Flaw::no_cas) {
            return put(shared.data[1], 1);
        } else if (memory.cas(y, 0, 1)) {
            return;
        }
    }
}

void textbook_unlock(Flaw flaw) {
    if (flaw == Flaw::early_wake) {
        Sleeping::wake_one(y);
    }
    flaw == Flaw::no_release ? memory.store(y, 0) : memory.store_release(y, 0);
    if (flaw != Flaw::no_writeback) {
        memory.writeback(y);
    }
    if (flaw != Flaw::no_wake && flaw != Flaw::early_wake) {
        Sleeping::wake_one(y);
    }
}

Scenario textbook(Flaw flaw, Caches caches, bool can_die = false) {
    const auto code = [=] {
        set_mortal(can_die);
        textbook_lock(flaw);
        expect(note(0, 1) == 0, "two inside");
        expect(get(shared.data[0]) == note(1), "stale data");
        put(shared.data[0], note(1, 1) + 1);
        note(0, 0U - 1);
        textbook_unlock(flaw);
    };
    return {.name = "textbook", .caches = caches, .cores = {code, code}};
}

TEST_CASE("the textbook lock passes, and each flaw fails where the caches expose it") {
    struct Case {
        Flaw flaw;
        std::string coherent;
        std::string incoherent;
    };
    for (const Case& known : {
             Case{Flaw::none, "sound", "sound"},
             Case{Flaw::no_cas, "two inside", "two inside"},
             Case{Flaw::no_release, "stale data", "stale data"},
             // An eviction would cure these two, and a spurious wake-up the next two.
             Case{Flaw::no_writeback, "sound", "deadlock"},
             Case{Flaw::no_invalidate, "sound", "deadlock"},
             Case{Flaw::no_wake, "deadlock", "deadlock"},
             Case{Flaw::early_wake, "deadlock", "deadlock"},
         }) {
        CAPTURE(known.flaw);
        CHECK(fault_of(textbook(known.flaw, Caches::coherent)) == known.coherent);
        CHECK(fault_of(textbook(known.flaw, Caches::incoherent)) == known.incoherent);
    }
}

TEST_CASE("the textbook lock does not survive its owner") {
    CHECK(fault_of(textbook(Flaw::none, Caches::coherent, true)) == "deadlock");
}

TEST_CASE("a sleep times out dependably only once a core has died") {
    const auto sleeper = [] { Sleeping::wait(core::Awaited::barrier, a_while).sleep(x, 0); };
    CHECK(fault_of({.name = "", .cores = {sleeper, [] {}}}) == "deadlock");
    CHECK(fault_of({.name = "", .cores = {sleeper, [] { die(); }}}) == "sound");
    CHECK(fault_of({.name = "", .cores = {sleeper, [] { die(); }}, .safety_net = false}) ==
          "deadlock");
}

TEST_CASE("touching retired memory or writing a constant is a violation") {
    const auto writer = [] { put(shared.data[0], 1); };
    CHECK(fault_of({.name = "", .cores = {[] { get(shared.data[0]); }, [] { retire(x); }}}) ==
          "retired memory was touched");
    CHECK(fault_of({.name = "", .cores = {writer}, .constants = {x}}) == "a constant was written");
}

TEST_CASE("merging joins points that differ in a dead value, and no others") {
    const auto code = [] {
        [[maybe_unused]] const volatile Word dead = memory.load(x);
        const Word live = memory.load(y);
        memory.fence();
        memory.fence();
        memory.store(x, live);
    };
    Program program(1, code, [](Request&) {});
    const auto after = [&](Word first, Word second) {
        return program.after(program.after(Program::start, first), second);
    };
    CHECK(after(0, 0) != after(1, 0));
    program.after(after(0, 1), 0);
    program.merge();
    CHECK(after(0, 0) == after(1, 0));
    CHECK(after(0, 0) != after(0, 1));
    CHECK(program.exact());
    after(2, 0);
    CHECK_FALSE(program.exact());
}

TEST_CASE("reaching the limit on states is a failure, not a proof") {
    std::ostringstream report;
    CHECK_FALSE(Verifier({textbook(Flaw::none, Caches::coherent)}, report, 1, 5).check_scenarios());
    CHECK(report.str().find("INCOMPLETE") != std::string::npos);
}

TEST_CASE("a violation is reported with source lines and a token") {
    std::ostringstream report;
    CHECK_FALSE(Verifier({textbook(Flaw::no_cas, Caches::coherent)}, report, 1).check_scenarios());
    CHECK(report.str().find("   1  core 1  self_test.cpp:") != std::string::npos);
    CHECK(report.str().find("--replay textbook,,0.0.0,1r0.") != std::string::npos);
}

TEST_CASE("a bad token is refused") {
    for (const char* text : {"", "name", "name,,0.0,1r0", "name,,0.0.0,4r0", "name,,0.0.0,1r"}) {
        CHECK_THROWS_AS(Token::parse(text), std::invalid_argument);
    }
    const Schedule impossible = Token::parse("name,,0.0.0,1l0").schedule;
    CHECK_THROWS_AS(replay(textbook(Flaw::none, Caches::coherent), {}, impossible),
                    std::invalid_argument);
}

TEST_CASE("a mutant survives if no scenario reaches it, or none needs it") {
    std::ostringstream report;
    Verifier verifier({shipped("mutex-results/coherent")}, report, 1);
    REQUIRE(verifier.check_scenarios());
    CHECK_FALSE(verifier.check_mutants({mutex_mutant(Op::knock)}));
    CHECK_FALSE(verifier.check_mutants({mutex_mutant(Op::store_release)}));
    CHECK(verifier.unlisted({}).contains(mutex_mutant(Op::store_release)));
}

TEST_CASE("the gap between unlock and sleep needs both the knock and the nap") {
    for (const char* name : {"mutex-freed/coherent", "mutex-freed/incoherent"}) {
        CHECK(fault_of(shipped(name)) == "sound");
        CHECK(fault_of(shipped(name), mutex_mutant(Op::knock)) == "deadlock");
        CHECK(fault_of(shipped(name), mutex_mutant(Op::nap)) == "deadlock");
    }
}

TEST_CASE("a wake-up that goes to a newer waiter leaves no older one asleep") {
    CHECK(fault_of(shipped("condition-late-signal/coherent")) == "sound");
}

}  // namespace
}  // namespace xmp::explorer
