// From a pointer that the program passes to the calling thread's core, and from that core to the
// algorithms on its segment's backend.
#pragma once

#include "explain.hpp"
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

// The fast path's check: whether this is a sound object of `core`'s segment, that segment is
// native, the core has an id, it is no copy of a parent's, and there is no observer.
inline bool is_at_hand(const LocalCore& core, const void* object, Kind kind) {
    return is_aligned(object) &&
           core.fast_key.load(std::memory_order_relaxed) + incarnation() +
                   static_cast<Word>(kind) ==
               __atomic_load_n(static_cast<const Word*>(object), __ATOMIC_RELAXED);
}

enum class Id { required, optional };

// The calling thread's core in the segment of an initialised object.
LocalCore& find_core_of(const void* object, Kind kind, Id id);

inline LocalCore& core_of(const void* object, Kind kind, Id id = Id::required) {
    LocalCore& last = *threads::current;
    return is_at_hand(last, object, kind) ? last : find_core_of(object, kind, id);
}

// The same, for memory that is about to become an object of that segment.
LocalCore& core_to_init(const void* object, Kind kind, const xmp_segment* segment);

// Runs the body of an entry point: `operation(algorithm, core)`, on the object's backend. It is out
// of line, so that the fast paths need no stack frame.
template <template <class, class> class Algorithm, class State, class Operation>
[[gnu::noinline]] int with(State* state, Kind kind, Id id, Operation operation) {
    return catching([&] {
        LocalCore& core = core_of(state, kind, id);
        return on_backend(core, [&](auto memory, auto platform) {
            return operation(
                Algorithm<decltype(memory), decltype(platform)>(state, memory, platform), core);
        });
    });
}

// Whether `attempt(algorithm)` could be made on the fast path, and succeeded.
template <template <class, class> class Algorithm, class State, class Attempt>
[[gnu::always_inline]] inline bool quickly(State* state, Kind kind, Attempt attempt) {
    LocalCore* core = threads::current;
    return __builtin_expect(
        is_at_hand(*core, state, kind) &&
            attempt(Algorithm<backend::Native, Platform>(state, {}, Platform(core)), *core),
        1);
}

}  // namespace xmp::os
