#include "convoy.hpp"

#include <algorithm>

#include "line.hpp"
#include "linux/system/futex.hpp"

namespace xmp::os::convoy {

void note_wait(Habits& habits, const Word* label, uint64_t from, uint64_t to) {
    const uint64_t waited = to - from;
    const bool came_straight_back = habits.locks_every(waited / 8, habits.last_served, from);
    habits.convoy_label = waited >= starvation && came_straight_back ? label : nullptr;
    habits.convoy_wait = waited;
    habits.last_served = {to, habits.locks};
}

void pause(Habits& habits) {
    // A turn that takes longer than this is more than a wake-up, on any host.
    constexpr uint64_t slowest_turn = 200 * microsecond;
    habits.convoy_label = nullptr;
    const uint64_t clock = now();
    const uint64_t held = clock - habits.last_served.time;
    // If holds take most of the time, an empty line would gain nothing.
    if (habits.line_length > 1 && 2 * held * habits.line_length < habits.convoy_wait) {
        futex::sleep_until(clock + std::min(habits.convoy_wait, slowest_turn * habits.line_length));
        habits.last_served.time = now();
    }
}

}  // namespace xmp::os::convoy
