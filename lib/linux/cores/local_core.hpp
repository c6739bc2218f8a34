// One thread's private state for one segment.
#pragma once

#include <atomic>
#include <memory>
#include <span>
#include <vector>

#include "backend/s32c1i.hpp"
#include "habits.hpp"
#include "incarnation.hpp"
#include "open_segment.hpp"

namespace xmp::os {

// Whether a call needs its caller to have an id.
enum class Id { required, optional };

// Its base is what <xmp/inline.h> reads. `identity` is 0 until it has an id.
struct LocalCore : xmp_inline_core {
    // Wider than any key, so that no word in memory can match it.
    static constexpr uint64_t no_key = uint64_t{1} << 32;
    static constexpr uint64_t no_incarnation = 0;

    constexpr LocalCore() : xmp_inline_core{no_key, &no_incarnation, nullptr, 0, 0, 0} {}

    // While the fast paths may be taken, a key is the segment's less the process's incarnation, so
    // that it matches nothing in a child.
    std::atomic_ref<uint64_t> fast_key(Id id) {
        return std::atomic_ref(id == Id::required ? key : key_without_id);
    }

    void forbid_fast_paths() { fast_key(Id::required) = fast_key(Id::optional) = no_key; }

    Pace pace() const { return {locks + others}; }

    alignas(8) uint64_t key_without_id = no_key;
    LocalCore* next = nullptr;  // of the same thread
    Slot* slot = nullptr;
    uint64_t others = 0;  // the permits and messages that it has taken
    Habits habits;

    const Word* checked_in = nullptr;  // the label of its latest barrier or condition
    struct {
        const Word* label = nullptr;
        bool dozes = false;
    } resting;  // see waiting/lookouts.hpp

    std::shared_ptr<const OpenSegment> segment;
    std::atomic<bool> closed{false};                    // another thread may close the segment
    bool robust = false;                                // the kernel will report its death
    bool has_joined = false;                            // some barrier, at some time
    std::vector<std::span<const char>> reserved_cells;  // only those behind a simulated cache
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
