// Conditions run only on the sleeping platform: firmware has none.
#include "scenarios.hpp"

namespace xmp::explorer {
namespace {

using core::forever;

// Notes. They stand for guarded data, whose visibility the mutex scenarios show.
constexpr unsigned tickets = 0;
constexpr unsigned waiting = 1;
constexpr unsigned served = 2;

core::Condition<Memory, Sleeping> condition() {
    return {&shared.condition, {}, {}};
}

OWN_FRAME int wait(uint64_t ns = forever, unsigned index = 0) {
    const int result = condition().wait(mutex<Sleeping>(index), ns);
    expect(result != ETIMEDOUT || ns != forever, "a wait with no limit timed out");
    expect(result != EPERM, "the owner could not wait");
    return result;
}

OWN_FRAME void signal() {
    condition().signal();
}

OWN_FRAME void broadcast() {
    condition().broadcast();
}

void enter(unsigned index = 0) {
    expect(lock<Sleeping>(forever, index) == 0, "lock failed");
}

template <Word wanted, uint64_t first_timeout = forever>
void consumer() {
    enter();
    for (Word taken = 0; taken < wanted; ++taken) {
        for (uint64_t ns = first_timeout; note(tickets) == 0; ns = forever) {
            wait(ns);
        }
        note(tickets, 0U - 1);
    }
    unlock<Sleeping>();
}

// It wants no ticket, so it passes on any signal that it gets. A timeout must have used none up.
template <unsigned index, uint64_t ns>
void bystander() {
    enter(index);
    if (note(served) == 0 && wait(ns, index) == 0) {
        signal();
    }
    unlock<Sleeping>(index);
}

template <unsigned index>
void dismiss_bystander() {
    enter(index);
    note(served, 1);
    unlock<Sleeping>(index);
    broadcast();
}

enum class Call { inside, outside };

template <Word batch, void (*notify)(), Call call>
void produce() {
    enter();
    note(tickets, batch);
    if (call == Call::inside) {
        notify();
    }
    unlock<Sleeping>();
    if (call == Call::outside) {
        notify();
    }
}

// Once it holds the mutex it either signals or dies.
template <Call call>
void mortal_producer() {
    enter();
    set_mortal(true);
    note(tickets, 1);
    if (call == Call::inside) {
        signal();
    }
    unlock<Sleeping>();
    if (call == Call::outside) {
        broadcast();
    }
}

// It may get to a dead owner's mutex first, and tells nobody.
void silent_heir() {
    if (lock<Sleeping>() == EOWNERDEAD) {
        mark_consistent<Sleeping>();
    }
    unlock<Sleeping>();
}

// Once its waiters are released it reuses the condition's memory, with the mutex held.
template <void (*notify)(), bool surely_released>
void notifies_and_frees() {
    enter();
    note(tickets, 2);
    notify();
    if (condition().destroy() != 0) {
        expect(!surely_released, "released waiters made the condition busy");
        broadcast();
        expect(condition().destroy() == 0, "released waiters made the condition busy");
    }
    retire(&shared.condition);
    unlock<Sleeping>();
}

void destroys_under_waiter() {
    while (core::load_fresh(Memory{}, &shared.condition.word) == 0) {
    }
    expect(condition().destroy() == EBUSY, "a condition was destroyed under its waiter");
    produce<1, broadcast, Call::inside>();
}

// Takes the sequence all the way back to the waiter's. Each jump stands for the signals within one
// quarter of its range, which count no lap, and leaves a dead waiter for the next signal to find.
void laps_sequence() {
    const auto jump = [](Word to) {
        core::update(Memory{}, &shared.condition.word, [&](Word) { return to; });
    };
    while (core::load_fresh(Memory{}, &shared.condition.word) == 0) {
    }
    for (Word quarter = 0; quarter < 4; ++quarter) {
        jump((quarter << 30) + 0x3FFF'FFC1);
        signal();
    }
}

void waits_once() {
    enter();
    wait();
    unlock<Sleeping>();
}

void bereaved_consumer() {
    int result = lock<Sleeping>();
    while (result == 0 && note(tickets) == 0) {
        result = wait();
    }
    expect(result == 0 || (result == EOWNERDEAD && deaths() != 0), "wait failed");
    unlock<Sleeping>();
}

// Unless it comes too late, it waits once, and then releases the second waiter.
void first_waiter() {
    enter();
    if (note(tickets) == 0) {
        note(waiting, 1);
        wait();
        note(waiting, 0U - 1);
        broadcast();
    }
    unlock<Sleeping>();
}

// If it notifies while the first waiter waits, that one must wake, even though a signal is already
// under way whose wake-up this core's own wait may take.
template <void (*notify)()>
void notifies_then_waits() {
    enter();
    if (note(waiting) == 0) {
        note(tickets, 1);
    } else {
        notify();
        while (note(waiting) != 0) {
            wait();
        }
    }
    unlock<Sleeping>();
}

// It has a mutex to itself, so that its death can matter only through the condition.
void doomed_waiter() {
    enter(1);
    for (;;) {
        wait(forever, 1);
    }
}

void await_death() {
    while (alive(1)) {
    }
}

void counts_dead_waiters(Layout& memory) {
    // One short of "too many to count", and the sequence is about to wrap.
    memory.condition.word = ~Word{1};
}

// To show the harm of a wrong count here would take 64 waiters, so this looks at the word.
void stays_uncounted() {
    constexpr Word uncounted = core::ConditionState::waiters_mask;
    const auto count = [] {
        return core::load_fresh(Memory{}, &shared.condition.word) & uncounted;
    };
    enter();
    expect(wait(0) == ETIMEDOUT && count() == uncounted, "a timeout lowered an unknown count");
    signal();
    expect(count() == uncounted, "a signal lowered an unknown count");
    broadcast();
    expect(count() == 0, "a broadcast left a count");
}

Scenario initialisation() {
    return {.name = "condition-init",
            .cores = {[] {
                          core::Condition<Memory, Sleeping>::init(&shared.condition, {}, tag);
                          publish();
                      },
                      [] {
                          await_publication(&shared.condition.tag);
                          expect(condition().wait(mutex<Sleeping>(), 0) == EPERM,
                                 "a stranger waited");
                          enter();
                          expect(wait(0) == ETIMEDOUT, "a wait ended with no signal");
                          unlock<Sleeping>();
                      }},
            .set_up = [](Layout& memory) { memory.condition.tag = rubbish; }};
}

}  // namespace

void add_condition_scenarios(Scenarios& all) {
    const size_t first = all.size();
    constexpr auto signal_inside = produce<1, signal, Call::inside>;
    constexpr auto signal_outside = produce<1, signal, Call::outside>;
    constexpr auto broadcast_outside = produce<1, broadcast, Call::outside>;

    add_sleeping(all, initialisation());
    add_sleeping(all, {.name = "condition-signal",
                       .cores = {consumer<2>, in_turn<signal_outside, signal_inside>},
                       .stray_wakes = 1});
    add_sleeping(all,
                 {.name = "condition-timeout",
                  .cores = {consumer<2, a_while>, in_turn<broadcast_outside, signal_outside>}});
    add_sleeping(all, {.name = "condition-dead-waiters",
                       .cores = {consumer<2, a_while>, in_turn<signal_outside, broadcast_outside>},
                       .set_up = counts_dead_waiters});
    add_sleeping(all, {.name = "condition-owner-death",
                       .cores = {bereaved_consumer, mortal_producer<Call::inside>}});
    add_sleeping(all, {.name = "condition-death-after-unlock",
                       .cores = {bereaved_consumer, mortal_producer<Call::outside>}});
    add_sleeping(all, {.name = "condition-three-silent-heir",
                       .cores = {bereaved_consumer, mortal_producer<Call::inside>, silent_heir}});
    add_sleeping(all, {.name = "condition-laps", .cores = {waits_once, laps_sequence}});
    add_sleeping(all, {.name = "condition-destroy",
                       .cores = {consumer<1, a_while>, notifies_and_frees<broadcast, true>},
                       .destroys = true});
    add_sleeping(all, {.name = "condition-destroy-busy",
                       .cores = {consumer<1>, destroys_under_waiter},
                       .destroys = true});
    add_sleeping(all, {.name = "condition-three-destroy",
                       .cores = {consumer<1>, consumer<1>, notifies_and_frees<signal, false>},
                       .destroys = true});

    add_sleeping(all, {.name = "condition-three-broadcast",
                       .cores = {consumer<1>, consumer<1>, produce<2, broadcast, Call::inside>}});
    add_sleeping(all, {.name = "condition-three-signals",
                       .cores = {consumer<1>, consumer<1>,
                                 produce<2, in_turn<signal, signal>, Call::outside>}});
    add_sleeping(all, {.name = "condition-three-timeout",
                       .cores = {in_turn<consumer<1>, dismiss_bystander<0>>, bystander<0, a_while>,
                                 signal_outside}});
    add_sleeping(all, {.name = "condition-three-uncounted",
                       .cores = {in_turn<consumer<1>, dismiss_bystander<1>>, bystander<1, forever>,
                                 signal_outside},
                       .set_up = counts_dead_waiters});
    add_sleeping(
        all,
        {.name = "condition-uncounted", .cores = {stays_uncounted}, .set_up = counts_dead_waiters});
    add_sleeping(
        all, {.name = "condition-waiter-death",
              .cores = {mortal<doomed_waiter>, consumer<1>, in_turn<await_death, signal_inside>},
              .safety_net = false,
              .mortals_must_die = true});
    add_sleeping(all, {.name = "condition-late-signal",
                       .cores = {first_waiter, notifies_then_waits<signal>, signal}});
    add_sleeping(all, {.name = "condition-late-broadcast",
                       .cores = {first_waiter, notifies_then_waits<broadcast>, signal}});

    // The mutex's own scenarios cover its turns.
    for (size_t i = first; i < all.size(); ++i) {
        all[i].turns = false;
    }
}

}  // namespace xmp::explorer
