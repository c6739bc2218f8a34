#include "spinner.hpp"

#include <sched.h>

#include <algorithm>
#include <cerrno>

#include "backend/native.hpp"
#include "linux/system/clock.hpp"

namespace xmp::os {
namespace {

using backend::Native;

// About what it costs to sleep and be woken, under a hypervisor. Spinning for longer cannot pay.
constexpr uint64_t longest_spin = 40 * microsecond;

constexpr uint64_t longest_ban = 1000 * millisecond;

unsigned count_cpus() {
    const int saved = errno;
    cpu_set_t set;
    const int count = sched_getaffinity(0, sizeof set, &set) == 0 ? CPU_COUNT(&set) : CPU_SETSIZE;
    errno = saved;
    return static_cast<unsigned>(count);
}

}  // namespace

// Each poll takes the line from the owner. If this core comes back for the mutex faster than the
// line can travel, so do its rivals, and all gain from long turns. Otherwise a late poll only
// leaves the mutex idle.
void MutexSpinner::begin(uint64_t clock) {
    constexpr uint64_t line_transfer = 150;
    const bool hammering = core_.pace().beats(line_transfer, habits_.last_wait, clock);
    gap_ = hammering ? 8 * microsecond : 50;
    begin_ = spinning_since_ = clock;
}

bool MutexSpinner::spin(uint64_t& clock) {
    if (clock - spinning_since_ > habits_.budget) {
        gave_up_ = true;
        return false;
    }
    for (const uint64_t until = clock + gap_; clock < until; clock = now()) {
        Native::pause();
    }
    gap_ *= gap_ < microsecond / 4 ? 2 : 1;
    return true;
}

// A short wait that ended asleep was worth more spinning; a long one was worth none.
void MutexSpinner::end(uint64_t clock) {
    habits_.last_wait = core_.pace().mark(clock);
    if (gave_up_) {
        const bool was_short = clock - begin_ < 4 * longest_spin;
        habits_.budget = std::clamp(was_short ? habits_.budget * 2 : habits_.budget / 2,
                                    microsecond, longest_spin);
    }
}

bool YieldBan::covers(uint64_t clock) const {
    return end_ - clock <= longest_ban;
}

// One long yield may be chance. Each that follows soon after the last ban brings a longer one.
void YieldBan::report_long_yield(uint64_t from, uint64_t to) {
    const uint64_t took = to - from;
    const uint64_t end = end_;
    if (end - from <= took + longest_ban) {
        return;  // another core has reported the same delay
    }
    const uint64_t last = length_;
    const bool again = from - end < std::max(last, 2 * took);
    const uint64_t length = again ? std::min(std::max(8 * last, 16 * took), longest_ban) : 0;
    length_ = length;
    end_ = to + length;
}

void PeerSpinner::begin(uint64_t clock, YieldBan* ban, core::Awaited awaited) {
    // Each poll takes the line from a peer that is sending or receiving one message after another.
    // A core that does the same, and so awaits no reply, gains more by letting a batch build up.
    gap_ = awaited == core::Awaited::queue && habits_.streaming ? 2 * microsecond : 0;
    ban_ = ban;
    if (clock >= habits_.cpus_valid_until) {
        habits_.cpus = count_cpus();
        habits_.cpus_valid_until = clock + 100 * millisecond;
    }
    begin_ = polling_since_ = clock;
}

bool PeerSpinner::spin(uint64_t& clock, core::Attendance attendance) {
    // A core that is pinned counts one CPU, but its yields show that it has that one to itself.
    if (attendance.absent < habits_.cpus || !habits_.crowded) {
        if (clock - polling_since_ < habits_.budget) {
            const uint64_t until = clock + gap_;
            do {
                Native::pause();
                clock = now();
            } while (clock < until);
            if (attendance.count == 2 && attendance.word != nullptr) {
                // The only poller is the next to arrive. Owning the line saves it one transfer.
                Native::prefetch_for_store(attendance.word);
            }
            return true;
        }
        polled_in_vain_ = true;
    }
    constexpr unsigned most_switches = 8;
    const bool weary = habits_.crowded ? switches_ >= most_switches : clock - begin_ > longest_spin;
    if (weary || ban_->covers(clock) || !may_yield(clock)) {
        return false;
    }
    yield(clock, attendance.count);
    return true;
}

// Under SCHED_DEADLINE, a yield gives up the rest of the thread's period.
bool PeerSpinner::may_yield(uint64_t clock) {
    if (clock >= habits_.policy_valid_until) {
        const int saved = errno;
        habits_.may_yield = (sched_getscheduler(0) & ~SCHED_RESET_ON_FORK) != SCHED_DEADLINE;
        habits_.policy_valid_until = clock + millisecond / 4;
        errno = saved;
    }
    return habits_.may_yield;
}

void PeerSpinner::yield(uint64_t& clock, core::Word peers) {
    const uint64_t before = clock;
    sched_yield();
    polling_since_ = clock = now();
    const uint64_t took = clock - before;

    constexpr uint64_t two_switches = 1'500;
    habits_.crowded = took > two_switches;
    switches_ += habits_.crowded ? 1 : 0;

    if (took > millisecond / 2 + 2 * longest_spin * peers) {
        ban_->report_long_yield(before, clock);
    }
}

void PeerSpinner::end() {
    if (polled_in_vain_) {
        habits_.budget = std::max<uint64_t>(habits_.budget / 2, 200);
    } else if (switches_ == 0) {
        habits_.budget = std::min(habits_.budget + habits_.budget / 4, 4 * microsecond);
    }
}

}  // namespace xmp::os
