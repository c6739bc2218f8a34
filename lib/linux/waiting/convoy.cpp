#include "convoy.hpp"

#include <algorithm>

#include "linux/system/futex.hpp"
#include "wait_list.hpp"

namespace xmp::os::convoy {

void note_wait(LocalCore& core, const Word* label, uint64_t from) {
    Habits::OnLists& habits = core.habits.lists;
    const uint64_t clock = now();
    habits.last_wait = clock - from;
    const bool came_straight_back =
        core.pace().beats(habits.last_wait / 8, habits.last_served, from);
    habits.convoy = habits.last_wait >= starvation && came_straight_back ? label : nullptr;
    habits.last_served = core.pace().mark(clock);
}

void pause(LocalCore& core) {
    // Many times what a wake-up costs, so that the lock is mostly in use and seldom changing hands.
    constexpr uint64_t turn = 250 * microsecond;
    Habits::OnLists& habits = core.habits.lists;
    habits.convoy = nullptr;
    const auto [object, waiting, pausing] = habits.last_seen;
    const uint64_t held = habits.last_slow_unlock.time - habits.last_served.time;
    // If holds take most of the time, an empty list would gain nothing. If the core's record is in
    // use, this is a signal handler that has interrupted a wait.
    if (waiting < 2 || held >= habits.last_wait / 2 / waiting ||
        peek(core.slot->wait.object) != 0) {
        return;
    }
    const uint64_t clock = now();
    WaitList(core).stand_aside(object, clock);
    futex::sleep_until(clock + std::min(turn * (waiting + pausing), longest_pause));
    WaitList(core).leave();
    habits.last_served.time = now();
}

}  // namespace xmp::os::convoy
