#include "convoy.hpp"

#include <algorithm>

#include "line.hpp"
#include "linux/system/futex.hpp"

namespace xmp::os::convoy {

void note_wait(Habits& habits, const Word* label, uint64_t from) {
    const uint64_t clock = now();
    const uint64_t waited = clock - from;
    const bool came_straight_back = habits.locks_every(waited / 8, habits.last_served, from);
    habits.convoy_label = waited >= starvation && came_straight_back ? label : nullptr;
    habits.convoy_wait = waited;
    habits.last_served = {clock, habits.locks};
}

void pause(LocalCore& core) {
    // Many times what a wake-up costs, so that the lock is mostly in use and seldom changing hands.
    constexpr uint64_t turn = 250 * microsecond;
    Habits& habits = core.habits;
    habits.convoy_label = nullptr;
    const uint64_t last_pause = std::exchange(habits.convoy_pause, 0);
    const uint64_t waited = habits.convoy_wait;
    const uint64_t held = habits.last_slow_unlock.time - habits.last_served.time;
    // If holds take most of the time, an empty line would gain nothing.
    if (habits.line_length < 2 || held >= waited / 2 / habits.line_length) {
        return;
    }
    // Rivals that fare like this core spend only a part of their time in the line.
    const uint64_t rivals = habits.line_length * (waited + last_pause) / waited;
    habits.convoy_pause = turn * std::min<uint64_t>(rivals, core.segment->cores.used());
    futex::sleep_until(now() + habits.convoy_pause);
    habits.last_served.time = now();
}

}  // namespace xmp::os::convoy
