// What a core has learnt from its waits, for lib/linux/waiting. No result depends on any of it.
// Times are in nanoseconds.
#pragma once

#include "core/contract.hpp"

namespace xmp::os {

// How often the core takes things.
struct Pace {
    // A moment, and how many it had taken by then.
    struct Mark {
        uint64_t time = 0;
        uint64_t count = 0;
    };

    Mark mark(uint64_t clock) const { return {clock, taken}; }

    // Whether it has taken one in each `period` since then, on average.
    bool beats(uint64_t period, Mark since, uint64_t clock) const {
        return clock - since.time < (taken - since.count) * period;
    }

    uint64_t taken;  // locks, permits and messages
};

struct Habits {
    struct AtMutexes {
        Pace::Mark last_wait;
        uint64_t budget = 4'000;  // for spinning before a sleep
    } mutexes;

    struct AmongPeers {
        uint64_t budget = 4'000;  // for polling between two yields
        uint64_t cpus_valid_until = 0;
        uint64_t policy_valid_until = 0;
        unsigned cpus = 0;
        bool may_yield = false;
        bool crowded = false;               // the last yield ran another thread
        bool streaming = false;             // it has used the same end of a queue twice running
        const void* last_stream = nullptr;  // that end
        uint64_t last_barrier_wait = core::forever;
    } peers;

    struct OnLists {
        Pace::Mark last_slow_unlock;
        struct {
            uint64_t object = 0;
            core::Word waiting = 0;
            core::Word pausing = 0;
        } last_seen;  // the list at that unlock
        Pace::Mark last_served;
        uint64_t last_wait = 0;
        const core::Word* convoy = nullptr;  // the label of that wait's object, if it was in one
    } lists;

    // Its last wait, if that timed out on a list.
    struct Lapsed {
        const core::Word* label = nullptr;
        uint64_t since = 0;
        uint64_t end = 0;
    } lapsed;

    struct AtConditions {
        uint64_t last_count = 0;     // of the deaths before a wait
        core::Word last_search = 0;  // with the second witness, in periods
    } conditions;
};

}  // namespace xmp::os
