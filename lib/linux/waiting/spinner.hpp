// How long a core keeps its CPU before it sleeps, and what it does meanwhile. This is all tuning:
// no result depends on it.
#pragma once

#include <atomic>
#include <cstdint>

#include "linux/cores/local_core.hpp"

namespace xmp::os {

// Spins during one wait for a mutex, and updates the core's habits. Times are in nanoseconds.
class MutexSpinner {
public:
    explicit MutexSpinner(LocalCore& core) : core_(core), habits_(core.habits.mutexes) {}

    void begin(uint64_t clock);

    // Lets a moment pass and moves `clock` on; false if it is time to sleep.
    bool spin(uint64_t& clock);

    // After a wake-up, the mutex is about to be free.
    void restart(uint64_t clock) { spinning_since_ = clock; }

    void end(uint64_t clock);

private:
    const LocalCore& core_;
    Habits::AtMutexes& habits_;
    uint64_t begin_ = 0;
    uint64_t spinning_since_ = 0;
    uint64_t gap_ = 0;
    bool gave_up_ = false;
};

// A peer soon yields back, but an unrelated busy thread keeps the CPU for its whole time slice. So
// long yields ban yielding for a while. That is dear to learn, so a segment's cores share it. It is
// only a hint: races, damage and other clocks cost at most a second of sleeping instead.
class YieldBan {
public:
    bool covers(uint64_t clock) const;
    void report_long_yield(uint64_t from, uint64_t to);

private:
    std::atomic<uint64_t> end_;
    std::atomic<uint64_t> length_;
};

// Spins at a barrier or a condition, where the awaited cores may need this very CPU. It polls
// while they can all be running, and yields while they cannot.
class PeerSpinner {
public:
    explicit PeerSpinner(Habits::AmongPeers& habits) : habits_(habits) {}

    void begin(uint64_t clock, YieldBan* ban, core::Awaited awaited);
    bool spin(uint64_t& clock, core::Attendance attendance);
    void end();

private:
    bool may_yield(uint64_t clock);
    void yield(uint64_t& clock, core::Word peers);

    Habits::AmongPeers& habits_;
    YieldBan* ban_ = nullptr;
    uint64_t begin_ = 0;
    uint64_t polling_since_ = 0;
    uint64_t gap_ = 0;
    unsigned switches_ = 0;
    bool polled_in_vain_ = false;
};

}  // namespace xmp::os
