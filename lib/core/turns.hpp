// Waking the waiter whose turn it is.
#pragma once

#include "contract.hpp"

namespace xmp::core {

// As wake_one(), preferring the core that the turn names.
//
// The turn may be old. By now that core may be asleep at another object, where the ring reaches it
// just as well. So the ring counts only if the core is on this list afterwards. It was then either
// woken from this list, or has joined it since, and either way it has yet to do a waiter's duty.
template <class Platform>
[[gnu::noinline]] void wake_next(Platform platform, const Word* word, Turn turn) {
    if (turn.first == 0 || !platform.ring(turn.first) || platform.has_left(turn)) {
        // Pairs with the listed sleeps of the mutex and the tally.
        platform.wake_one(word);
    }
}

}  // namespace xmp::core
