// From a pointer that the program passes to the calling thread's core, and from that core to the
// algorithms on its segment's backend.
#pragma once

#include "explain.hpp"
#include "linux/cores/threads.hpp"
#include "linux/system/error.hpp"
#include "linux/waiting/convoy.hpp"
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
[[gnu::always_inline]] inline LocalCore* at_hand(const void* object, Kind kind,
                                                 Id id = Id::required) {
    if (!is_aligned(object)) [[unlikely]] {
        return nullptr;
    }
    const uint64_t key = __atomic_load_n(static_cast<const Word*>(object), __ATOMIC_RELAXED) -
                         incarnation() - static_cast<Word>(kind);
    LocalCore* core = threads::current;
    if (core == nullptr) {
        __builtin_unreachable();
    }
    if (core->fast_key(id).load(std::memory_order_relaxed) == key) [[likely]] {
        return core;
    }
    for (core = threads::first_core; core != nullptr; core = core->next) {
        if (core->fast_key(id).load(std::memory_order_relaxed) == key) {
            return threads::current = core;
        }
    }
    return nullptr;
}

// The calling thread's core in the segment of an initialised object.
LocalCore& find_core_of(const void* object, Kind kind, Id id);

inline LocalCore& core_of(const void* object, Kind kind, Id id = Id::required) {
    LocalCore* core = at_hand(object, kind, id);
    return core != nullptr ? *core : find_core_of(object, kind, id);
}

// The same, for memory that is about to become an object of that segment.
LocalCore& core_to_init(const void* object, Kind kind, const xmp_segment* segment);

template <template <class, class> class Algorithm, class State>
auto natively(State* state, LocalCore& core) {
    return Algorithm<backend::Native, Platform>(state, {}, Platform(&core));
}

template <template <class, class> class Algorithm, class State, class Operation>
[[gnu::noinline]] int with_any_backend(State* state, Kind kind, Id id, const Operation& operation) {
    LocalCore& core = find_core_of(state, kind, id);
    return on_backend(core, [&](auto memory, auto platform) {
        return operation(Algorithm<decltype(memory), decltype(platform)>(state, memory, platform),
                         core);
    });
}

// Runs the body of an entry point: `operation(algorithm, core)`, on the object's backend. It is out
// of line, so that the fast paths need no stack frame.
template <template <class, class> class Algorithm, class State, class Operation>
[[gnu::noinline, gnu::flatten]] int with(State* state, Kind kind, Id id,
                                         const Operation& operation) {
    return catching([&] {
        LocalCore* core = at_hand(state, kind, id);
        return core != nullptr ? operation(natively<Algorithm>(state, *core), *core)
                               : with_any_backend<Algorithm>(state, kind, id, operation);
    });
}

// Whether `attempt(algorithm, core)` could be made on the fast path, and succeeded.
template <template <class, class> class Algorithm, Id id = Id::required, class State, class Attempt>
[[gnu::always_inline]] inline bool quickly(State* state, Kind kind, Attempt attempt) {
    LocalCore* core = at_hand(state, kind, id);
    return __builtin_expect(core != nullptr && attempt(natively<Algorithm>(state, *core), *core),
                            1);
}

}  // namespace xmp::os
