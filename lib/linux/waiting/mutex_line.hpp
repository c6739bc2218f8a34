// The order among a mutex's waiters. A waiter joins the line when it first goes to sleep, under the
// time at which its call began. Once the first in line is starving, the mutex is due to it.
//
// All of this is advice to core/mutex.hpp: a wrong answer costs time or fairness, never exclusion.
// A waiter that is dead or stopped, or that has not looked at the mutex for `patience`, is passed
// over until it looks again.
#pragma once

#include "attendance.hpp"

namespace xmp::os {

// Leaves a quarter of the promised 2 ms for joining the line.
inline constexpr uint64_t starvation = 1500 * microsecond;

class MutexLine {
public:
    // What a waiter's `bell` says. Only a sleeper that heeds it can be woken by name.
    enum Bell : Word { awake, heeded, unheeded };

    explicit MutexLine(LocalCore& core) : core_(core), cores_(core.segment->cores) {}

    // Call before each sleep.
    void stand(core::MutexState* mutex, uint64_t since, uint64_t clock);
    void leave();

    core::Turn next_turn(core::MutexState* mutex);

    // Whether a core whose call began at `since` may take the free mutex. If not, it wakes the
    // first in line, which sleeps on `word`.
    bool may_take(core::MutexState* mutex, const Word* word, uint64_t since);

    // False if the core was not asleep.
    bool ring(Identity waiter);

private:
    struct Place {
        Identity core = 0;
        uint64_t since = 0;
    };

    Place first(core::MutexState* mutex, uint64_t clock) const;
    Word* bits_of(Word id) const;

    LocalCore& core_;
    const CoreTable& cores_;
};

}  // namespace xmp::os
