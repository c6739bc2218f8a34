#include "backend/native.hpp"
#include "scenarios.hpp"

namespace xmp::explorer {
namespace {

using core::forever;
using core::serial;

constexpr Word barrier_id = 1;

// Notes.
constexpr unsigned serials = 0;  // 4 bits for each round
constexpr unsigned resets = 1;
constexpr unsigned joined = 2;

template <class Platform>
core::Barrier<Memory, Platform> barrier() {
    return {&shared.barrier, {}, {}};
}

template <class Platform>
OWN_FRAME int wait(uint64_t ns = forever) {
    return barrier<Platform>().wait(ns);
}

OWN_FRAME void reset() {
    set_note(resets, 1);
    barrier<Sleeping>().reset();
}

OWN_FRAME void join() {
    expect(barrier<Sleeping>().join() == 0, "join failed");
}

OWN_FRAME void leave() {
    expect(barrier<Sleeping>().leave() == 0, "a member could not leave");
}

OWN_FRAME Identity dead_member() {
    return barrier<Sleeping>().dead_member();
}

// Each core writes the number of the round before it arrives.
void arrive(Word round) {
    put(shared.data[self() - 1], round);
}

OWN_FRAME void depart(int result, Word round, unsigned count) {
    expect(result == 0 || result == serial, "wait failed");
    if (result == serial) {
        expect((note(serials, 1U << 4 * round) >> 4 * round) % 16 == 0, "a round has two serials");
    }
    for (unsigned other = 0; other < count; ++other) {
        if (other + 1 != self()) {
            expect(get(shared.data[other]) >= round, "a core left early, or missed another's data");
        }
    }
}

template <Word rounds>
const char* one_serial_a_round(const Notes& notes) {
    return notes[serials] == (0x1111110U & ((16U << 4 * rounds) - 1)) ? nullptr
                                                                      : "a round has no serial";
}

// With a timeout, it may take its arrival back any number of times before it waits for good.
template <class Platform>
int persist(uint64_t ns) {
    while (ns != forever && may()) {
        if (const int result = wait<Platform>(ns); result != ETIMEDOUT) {
            return result;
        }
    }
    return wait<Platform>();
}

template <class Platform, unsigned count, Word rounds, uint64_t ns = forever>
void waiter() {
    for (Word round = 1; round <= rounds; ++round) {
        arrive(round);
        depart(persist<Platform>(ns), round, count);
    }
}

// Cores 1 and 2 meet, resetting as need be. If they disagree on whether a round was complete, one
// leaves early or one is left waiting.
template <Word rounds, Identity victim>
void survivor() {
    for (Word round = 1; round <= rounds; ++round) {
        arrive(round);
        for (;;) {
            const bool was_dead = victim == departed || deaths() != 0;
            const int result = wait<Sleeping>();
            if (result != EOWNERDEAD) {
                expect(result != serial || !was_dead || note(resets) != 0,
                       "a round was completed after a member's death");
                depart(result, round, 2);
                break;
            }
            expect(!alive(victim), "EOWNERDEAD with no death");
            reset();
        }
    }
}

template <unsigned count>
void mortal_waiter() {
    set_mortal(true);
    waiter<Sleeping, count, 2>();
    leave();
}

template <unsigned count, Word rounds, uint64_t ns>
void witness() {
    for (Word round = 1; round <= rounds; ++round) {
        arrive(round);
        const int result = persist<Sleeping>(ns);
        if (result == EOWNERDEAD) {
            expect(dead_member() == 1, "the dead member is not named");
            expect(wait<Sleeping>(0) == EOWNERDEAD, "the barrier did not stay broken");
            return;
        }
        depart(result, round, count);
    }
}

// Joins in the name of a core that is already dead.
OWN_FRAME void seat_departed() {
    struct Departed : Sleeping {
        static Identity self() { return departed; }
    };
    expect(barrier<Departed>().join() == 0, "join failed");
}

template <unsigned times>
void breaks_and_resets() {
    for (unsigned i = 0; i < times; ++i) {
        seat_departed();
        reset();
    }
}

void joins_and_dies() {
    join();
    die();
}

void waits_in_vain() {
    expect(wait<Sleeping>() == EOWNERDEAD, "the death was not reported");
}

// It may die at any point, but counts as a member only between join and leave.
void mortal_guest() {
    set_mortal(true);
    join();
    note(joined, 1);
    join();
    note(joined, 0U - 1);
    leave();
    note(joined, 2);
    expect(barrier<Sleeping>().leave() == EPERM, "a stranger left");
}

void host() {
    join();
    const bool must_be_named = deaths() != 0 && note(joined) == 1;
    const Identity named = dead_member();
    expect(named == 1 || !must_be_named, "a dead member is not named");
    expect(named == 0 || (named == 1 && deaths() != 0 && note(joined) != 2),
           "a core that lives or has left is named");
    leave();
}

// Another barrier's part of the table, with the same home.
constexpr Word other_id = 6;

core::Roster<Memory, Sleeping> other_roster() {
    return {other_id, &shared.data[0].value, {}, {}};
}

OWN_FRAME void join_other() {
    expect(other_roster().join() == 0, "join failed");
}

OWN_FRAME void visits_other() {
    join_other();
    expect(other_roster().leave() == 0, "a member could not leave");
}

void visits() {
    join();
    leave();
}

void moves_and_dies() {
    leave();
    join_other();
    die();
}

void takes_over_seat() {
    if (!alive(1)) {
        core::leave_every_roster(Memory{}, Sleeping::roster(), 1);
        join();
    }
}

void finds_nobody_dead() {
    expect(dead_member() == 0, "a core that had left is named");
}

void disbands() {
    expect(barrier<Sleeping>().destroy() == 0, "an idle barrier was busy");
    expect(dead_member() == 0, "a seat was not freed");
}

// The serial core reuses the barrier's memory, as POSIX allows.
template <uint64_t ns>
void meets_and_frees() {
    if (persist<Sleeping>(ns) == serial) {
        expect(barrier<Sleeping>().destroy() == 0, "released cores made the barrier busy");
        retire(&shared.barrier);
    }
}

void destroys_under_waiter() {
    while (core::load_fresh(Memory{}, &shared.barrier.word) / core::BarrierState::arrival_unit %
               2 ==
           0) {
    }
    expect(barrier<Sleeping>().destroy() == EBUSY, "a barrier was destroyed under its waiter");
    meets_and_frees<forever>();
}

// Stands for many rounds or resets within one quarter of a counter's range, which count no lap.
void skip_to(Word mask, Word value) {
    core::update(Memory{}, &shared.barrier.word,
                 [&](Word word) { return (word & ~mask) | (value & mask); });
}

// The other core must have got past its arrival, which is the one place where it may not stand
// still.
void await_sleeper() {
    while ((core::load_fresh(Memory{}, &shared.barrier.word) & core::BarrierState::sleepers) == 0) {
    }
}

// Stands for the arrival of a core that takes no further part.
OWN_FRAME void complete_round(Word arrivals) {
    skip_to(core::BarrierState::arrival_unit, arrivals * core::BarrierState::arrival_unit);
    expect(wait<Sleeping>() == serial, "the last arrival was not serial");
}

// Takes the round number all the way back to the sleeper's.
void laps_rounds() {
    await_sleeper();
    for (Word quarter = 0; quarter < 4; ++quarter) {
        complete_round(1);
        skip_to(~Word{511}, (quarter << 30) + 0x3FFF'FFFF);
    }
}

void passes() {
    expect(wait<Sleeping>() == 0, "a complete round was lost");
}

// The same for the epoch, having broken the sleeper's round.
void laps_epochs() {
    await_sleeper();
    for (Word quarter = 0; quarter < 4; ++quarter) {
        breaks_and_resets<1>();
        skip_to(core::BarrierState::epoch_mask, (quarter << 6) + 63);
    }
}

// A barrier for `count`, which `members` have joined. Its round and epoch are about to wrap.
Scenario with_barrier(Word count, const std::vector<Identity>& members, Scenario scenario) {
    struct Joiner : Sleeping {
        Identity self() const { return member; }
        core::RosterTable roster() const { return {seats, Sleeping::roster().capacity}; }
        Identity member;
        core::Seat* seats;
    };
    scenario.set_up = [=](Layout& memory) {
        core::BarrierState& state = memory.barrier;
        core::Barrier<backend::Native, Joiner>::init(&state, {}, tag, count, barrier_id);
        state.word = (0 - state.round_unit) | core::BarrierState::epoch_mask;
        state.round_laps = state.epoch_laps = 3;
        for (const Identity member : members) {
            core::Roster<backend::Native, Joiner>(barrier_id, &state.roster_span, {},
                                                  {{}, member, memory.seats})
                .join();
        }
    };
    scenario.constants = {&shared.barrier.count, &shared.barrier.round_unit, &shared.barrier.id};
    return scenario;
}

Scenario initialisation() {
    return {.name = "barrier-init",
            .cores = {[] {
                          core::Barrier<Memory, Polling>::init(&shared.barrier, {}, tag, 1, 1);
                          publish();
                      },
                      [] {
                          // No look at the tag first: that would refresh the line for the barrier.
                          while (get(shared.data[3]) == 0) {
                          }
                          expect(wait<Polling>(0) == serial, "a barrier for one did not open");
                      }},
            .set_up = [](Layout& memory) { memory.barrier.count = memory.barrier.word = rubbish; }};
}

template <class Platform>
void add_for_platform(Scenarios& all, void (*add)(Scenarios&, const Scenario&)) {
    add(all, with_barrier(2, {},
                          {.name = "barrier-pair",
                           .cores = {waiter<Platform, 2, 3>, waiter<Platform, 2, 3>},
                           .at_end = one_serial_a_round<3>,
                           .stray_wakes = 1}));
    add(all,
        with_barrier(2, {},
                     {.name = "barrier-timeouts",
                      .cores = {waiter<Platform, 2, 3, a_while>, waiter<Platform, 2, 3, a_while>},
                      .at_end = one_serial_a_round<3>}));
    constexpr auto third = waiter<Platform, 3, 2, a_while>;
    add(all, with_barrier(3, {},
                          {.name = "barrier-three",
                           .cores = {waiter<Platform, 3, 2>, third, third},
                           .at_end = one_serial_a_round<2>}));
}

}  // namespace

void add_barrier_scenarios(Scenarios& all) {
    add_for_platform<Sleeping>(all, add_sleeping);
    add_for_platform<Polling>(all, add_polling);
    add_polling(all, initialisation());

    const auto add = [&](Word count, const std::vector<Identity>& members, const Scenario& story) {
        add_sleeping(all, with_barrier(count, members, story));
    };
    add(2, {1, 2}, {.name = "barrier-death", .cores = {mortal_waiter<2>, witness<2, 2, a_while>}});
    add(3, {1},
        {.name = "barrier-three-death",
         .cores = {mortal_waiter<3>, witness<3, 2, forever>, witness<3, 2, a_while>}});
    add(2, {},
        {.name = "barrier-late-member",
         .cores = {joins_and_dies, waits_in_vain},
         .safety_net = false});
    add_weak(all, with_barrier(2, {},
                               {.name = "barrier-late-member",
                                .cores = {joins_and_dies, waits_in_vain},
                                .safety_net = false}));
    add_weak(all, with_barrier(2, {1, 2},
                               {.name = "barrier-death",
                                .cores = {mortal_waiter<2>, witness<2, 2, a_while>}}));
    add(2, {},
        {.name = "barrier-destroy",
         .cores = {meets_and_frees<a_while>, meets_and_frees<forever>},
         .destroys = true});
    add(2, {},
        {.name = "barrier-destroy-busy",
         .cores = {meets_and_frees<forever>, destroys_under_waiter},
         .destroys = true});
    add(2, {}, {.name = "barrier-round-laps", .cores = {passes, laps_rounds}});
    add(2, {}, {.name = "barrier-epoch-laps", .cores = {waits_in_vain, laps_epochs}});
    add(2, {departed},
        {.name = "barrier-resets",
         .cores = {survivor<2, departed>, survivor<2, departed>},
         .at_end = one_serial_a_round<2>});
    add(2, {3},
        {.name = "barrier-slow-waiter",
         .cores = {survivor<2, 3>, survivor<2, 3>, [] { die(); }},
         .at_end = one_serial_a_round<2>});
    add(2, {departed},
        {.name = "barrier-early-reset",
         .cores = {survivor<1, departed>,
                   [] {
                       reset();
                       survivor<1, departed>();
                   }},
         .at_end = one_serial_a_round<1>});

    add(2, {departed, 3},
        {.name = "barrier-resetter-dies",
         .cores = {survivor<1, departed>, survivor<1, departed>, mortal<reset>},
         .at_end = one_serial_a_round<1>});
    add(2, {},
        {.name = "barrier-four-resets",
         .cores = {waiter<Sleeping, 2, 1>, in_turn<waiter<Sleeping, 2, 1>, breaks_and_resets<4>>}});
    add(2, {},
        {.name = "barrier-six-resets",
         .cores = {waits_in_vain, in_turn<breaks_and_resets<6>, seat_departed>}});

    add(2, {}, {.name = "roster-members", .cores = {mortal_guest, host}});
    add(2, {}, {.name = "roster-two-barriers", .cores = {visits, visits_other}});
    add(2, {departed, 3}, {.name = "roster-disband", .cores = {disbands, reset}});
    add(2, {1},
        {.name = "roster-seat-reused",
         .cores = {moves_and_dies, takes_over_seat, finds_nobody_dead}});
}

}  // namespace xmp::explorer
