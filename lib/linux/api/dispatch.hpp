// From a pointer that the program passes to the calling thread's core, and from that core to the
// algorithms on its segment's backend.
#pragma once

#include "linux/cores/threads.hpp"
#include "linux/system/error.hpp"
#include "linux/waiting/platform.hpp"
#include "observer.hpp"

namespace xmp::os {

// Calls `body(backend, platform)`.
template <class Body>
auto on_backend(LocalCore& core, Body body) {
    return on_memory(core, [&](auto memory) { return body(memory, platform_for(memory, core)); });
}

inline bool is_aligned(const void* object) {
    return object != nullptr && reinterpret_cast<uintptr_t>(object) % line_size == 0;
}

// The fast paths' check. It gives the calling thread's core if this is a sound object of a native
// segment that the thread has used, the core is no copy of a parent's and has any id that it needs,
// and there is no observer. Otherwise it gives null.
[[gnu::always_inline]] inline LocalCore* at_hand(const void* object, Kind kind, Id id) {
    if (!is_aligned(object)) [[unlikely]] {
        return nullptr;
    }
    const uint64_t key = __atomic_load_n(static_cast<const Word*>(object), __ATOMIC_RELAXED) -
                         incarnation() - static_cast<Word>(kind);
    LocalCore* core = threads::current();
    if (core == nullptr) {
        __builtin_unreachable();
    }
    if (core->fast_key(id).load(std::memory_order_relaxed) == key) [[likely]] {
        return core;
    }
    for (core = threads::first_core; core != nullptr; core = core->next) {
        if (core->fast_key(id).load(std::memory_order_relaxed) == key) {
            return threads::make_current(core);
        }
    }
    return nullptr;
}

inline bool has_fast_paths(const OpenSegment& segment) {
    return segment.header.backend == XMP_BACKEND_NATIVE && observer == nullptr;
}

// From now on at_hand() finds the core, if its segment has fast paths.
void put_at_hand(LocalCore& core, Id id);

// The calling thread's core in the segment of an initialised object.
LocalCore& find_core_of(const void* object, Kind kind, Id id);

// The same, for memory that is about to become an object of that segment.
LocalCore& core_to_init(const void* object, Kind kind, const xmp_segment* segment);

}  // namespace xmp::os
