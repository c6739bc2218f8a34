// The order among the waiters at a mutex or a tally. A waiter joins the list when it first goes to
// sleep, under the time at which its call began. Once the first on the list is starving, what comes
// free is due to it.
//
// All of this is advice to lib/core: a wrong answer costs time or fairness, never exclusion.
// A waiter that is dead or stopped, or that has not looked at its object for `patience`, is passed
// over until it looks again.
#pragma once

#include "attendance.hpp"

namespace xmp::os {

// Leaves a quarter of the promised 2 ms for joining the list.
inline constexpr uint64_t starvation = 1500 * microsecond;

// Heartbeats are in units of 2^20 ns. This is three times that between a waiter's looks.
inline constexpr Word patience = 130;

inline Word heartbeat_at(uint64_t clock) {
    return static_cast<Word>(clock >> 20);
}

// The other core's clock may have been read later, or be that of another time namespace.
inline bool is_recent(Word heartbeat, uint64_t clock, Word within = patience) {
    return heartbeat_at(clock) - heartbeat + within < 2 * within;
}

class WaitList {
public:
    // With this many more ahead of it than there is supply, a waiter's exact place does not matter.
    static constexpr Word far_back = 48;

    // What a waiter's `bell` says. Only a sleeper that heeds it can be woken by name.
    enum Bell : Word { awake, heeded, unheeded };

    explicit WaitList(LocalCore& core) : core_(core), cores_(core.segment->cores) {}

    // Call before each sleep.
    void join(Word* label, uint64_t since, uint64_t clock);
    void leave();

    // Until leave(), the core counts as a rival at that object, but has no turn. See convoy.hpp.
    void stand_aside(uint64_t object, uint64_t clock);

    core::Turn next_turn(Word* label);
    bool has_left(core::Turn turn) const;

    // 0 if a core whose call began at `since` may take one of `supply`. Otherwise it returns about
    // how many go before the caller, and wakes the first on the list, which sleeps on `word`. A
    // caller that is far back does that only if it was `woken`, and so has a wake-up to pass on: if
    // each of thousands searched the whole list at each look, they would leave no time for anything
    // else.
    Word rivals(Word* label, const Word* word, Word supply, uint64_t since, bool woken);

    // False if the core was not asleep.
    bool ring(Identity waiter);

private:
    struct Place {
        Identity core = 0;
        uint64_t since = 0;
        Word ahead = 0;
        Word aside = 0;
    };

    enum class Reach { whole_list, enough };

    // The first of the others, and how many of them began to wait before `limit`. Past `enough`,
    // that count may include the dead.
    Place search(uint64_t object, uint64_t clock, uint64_t limit, Word enough, Reach reach) const;
    void record(uint64_t object, uint64_t since, uint64_t clock);
    Word* bits_of(Word id) const;

    LocalCore& core_;
    const CoreTable& cores_;
};

}  // namespace xmp::os
