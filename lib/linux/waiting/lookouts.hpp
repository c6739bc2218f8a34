// Lets most of an object's idle waiters sleep with no timer to speak of. A look at the object finds
// what any waiter's look would, so a few "lookouts" are enough, and the others "doze".
//
// A waiter that has been undisturbed for a while marks its record as resting. It dozes if it finds
// guards among those that rest at the same object and came later: two of its own process or, in a
// crowd, one from each of four others. So the latest arrivals are the lookouts, and those that are
// served in turn leave without having to be replaced.
//
//   A guard leaves     It wakes those that it guarded, who choose again.
//   A guard dies       The kernel does the same, since they sleep on its futex.
//   A guard stops      Nothing tells of that. The lookouts of other processes go on looking, see
//                      that it is not asleep or has not looked, and take its mark away for it.
//   All lookouts stop  Dozers wake at random, in all about twice as often as one lookout.
//
// A lookout renews the dozers' heartbeats, so that they keep their places on the wait list.
#pragma once

#include "attendance.hpp"
#include "linux/system/futex.hpp"

namespace xmp::os::lookouts {

struct Guard {
    Identity core;
    Word pulse;
};

struct Doze {
    static constexpr size_t most_guards = 4;

    size_t guard_count = 0;  // 0 for a lookout
    Guard guards[most_guards];
    size_t word_count = 0;
    futex::Waiter words[most_guards + 3];  // to sleep on; the label is the last
    uint64_t length = 0;
};

// How long a waiter must have been undisturbed. Resting takes a search of all cores.
inline uint64_t time_before_rest(const OpenSegment& segment) {
    return std::max(segment.time_between_looks, segment.cores.used() * (millisecond / 4));
}

// Call before each sleep of a resting core, whose record names the object. `label` is the kernel's
// address of that object's label.
Doze rest(LocalCore& core, const Word* label, uint64_t clock);

// Call before a resting core waits in another way, or returns.
void leave(LocalCore& core);

// Has all the object's dozers look at it.
inline void rouse(const Word* label) {
    futex::wake(label, futex::everyone);
}

}  // namespace xmp::os::lookouts
