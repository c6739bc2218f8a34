// One thread's private state for one segment.
#pragma once

#include <atomic>
#include <memory>

#include "backend/s32c1i.hpp"
#include "layout.hpp"
#include "spinner.hpp"

namespace xmp::os {

struct Segment;

struct LocalCore {
    // Wider than any key, so that no word in memory can match it.
    static constexpr uint64_t no_key = uint64_t{1} << 32;

    // All that the fast path needs. The key is the segment's while the segment is native and open
    // and this core has an id.
    std::atomic<uint64_t> fast_key{no_key};
    Identity identity = 0;  // 0 until it has an id
    Word* knock = nullptr;
    MutexSpinner mutex_spinner;

    std::shared_ptr<const Segment> segment;
    LocalCore* next = nullptr;        // of the same thread
    std::atomic<bool> closed{false};  // another thread may close the segment
    bool robust = false;              // the kernel will report its death
    bool has_joined = false;          // some barrier, at some time
    PeerSpinner peer_spinner;
    xmp_counters counters_without_id{};
    backend::EmulatedCore emulated{{sim::Random(0, 0), &counters_without_id}};
};

}  // namespace xmp::os
