// One thread's private state for one segment.
#pragma once

#include <atomic>
#include <memory>

#include "backend/s32c1i.hpp"
#include "incarnation.hpp"
#include "open_segment.hpp"

namespace xmp::os {

// What a core has learnt from its waits, for lib/linux/waiting. Times are in nanoseconds.
struct Habits {
    // A moment, and how many locks the core had taken by then.
    struct Mark {
        uint64_t time = 0;
        uint64_t locks = 0;
    };

    // Whether it has locked at least once in each `period` since then, on average.
    bool locks_every(uint64_t period, Mark since, uint64_t clock) const {
        return clock - since.time < (locks - since.locks) * period;
    }

    uint64_t locks = 0;
    Mark last_mutex_wait;
    Mark last_slow_unlock;
    Word line_length = 0;                // at that unlock
    Mark last_served;                    // after a wait in line
    uint64_t convoy_wait = 0;            // that wait's length
    const Word* convoy_label = nullptr;  // its object's, if it looked like a convoy
    uint64_t convoy_pause = 0;           // the last
    uint64_t last_barrier_wait = core::forever;
    uint64_t last_count_of_deaths = 0;
    Word last_search = 0;           // for deaths, in periods
    uint64_t mutex_budget = 4'000;  // for spinning before a sleep
    uint64_t peer_budget = 4'000;   // for polling between two yields
    uint64_t cpus_valid_until = 0;
    const void* last_stream = nullptr;  // the end of a queue that it used last
    bool streaming = false;             // that was also the one before
    unsigned cpus = 0;
    bool crowded = false;  // the last yield ran another thread
};

// Whether a call needs its caller to have an id.
enum class Id { required, optional };

struct LocalCore {
    // Wider than any key, so that no word in memory can match it.
    static constexpr uint64_t no_key = uint64_t{1} << 32;

    std::atomic<uint64_t>& fast_key(Id id) { return fast_keys[static_cast<int>(id)]; }
    void forbid_fast_paths() { fast_keys[0] = fast_keys[1] = no_key; }

    // All that the fast paths need. While they may be taken, a key is the segment's less the
    // process's incarnation, so that it matches nothing in a child.
    std::atomic<uint64_t> fast_keys[2] = {no_key, no_key};
    LocalCore* next = nullptr;  // of the same thread
    Identity identity = 0;      // 0 until it has an id
    Slot* slot = nullptr;
    Habits habits;

    std::shared_ptr<const OpenSegment> segment;
    std::atomic<bool> closed{false};  // another thread may close the segment
    bool robust = false;              // the kernel will report its death
    bool has_joined = false;          // some barrier, at some time
    xmp_counters counters_without_id{};
    backend::EmulatedCore emulated{{sim::Random(0, 0), &counters_without_id}};
};

// Calls `body(backend)` with the backend of the core's segment.
template <class Body>
auto on_memory(LocalCore& core, Body body) {
    if (core.segment->header.backend == XMP_BACKEND_NATIVE) {
        return body(backend::Native{});
    }
    // Simulated time runs only inside the library. So it catches up with the program's stores on
    // the way in, and leaves nothing in flight on the way out.
    struct Visit {
        explicit Visit(sim::Cache* visited) : cache(visited) {
            if (cache != nullptr) {
                cache->write_through();
            }
        }
        ~Visit() {
            if (cache != nullptr) {
                cache->complete();
            }
        }
        sim::Cache* cache;
    } const visit(core.emulated.cache);
    return body(backend::S32c1i(&core.emulated));
}

}  // namespace xmp::os
