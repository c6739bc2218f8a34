// Breaks up convoys. This is all tuning: no result depends on it.
//
// Starving waiters are served strictly in order, and each turn costs a wake-up. If those who are
// served come straight back, a list of some dozens takes so long to go round that all in it starve
// again, for ever. A core that has called lock must be served in its turn, so the one place where
// it can stay out of the list is the end of its unlock. It pauses there for long enough that
// each rival can have a turn of many locks, which is time that it would otherwise spend waiting.
// Its rivals are those on the list and those that are pausing too.
#pragma once

#include "linux/cores/local_core.hpp"

namespace xmp::os::convoy {

// As xmp.h promises.
inline constexpr uint64_t longest_pause = 100 * millisecond;

// The caller has waited from that time until now, on the list of the object that has this label.
void note_wait(LocalCore& core, const Word* label, uint64_t from);

void pause(LocalCore& core);

// The program has just released the object that has this label. Only the address is used.
inline void step_aside(LocalCore& core, const Word* label) {
    if (core.habits.lists.convoy == label) {
        pause(core);
    }
}

}  // namespace xmp::os::convoy
