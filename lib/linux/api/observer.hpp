// The one place where a tool, the coherence checker or ThreadSanitizer, learns what the program
// asks of the library. While there is an observer no call takes a fast path, so those paths need no
// hook.
//
// A release is told before it happens, and an acquire after, so that no core sees an effect before
// the observer knows its cause.
#pragma once

#include <functional>

#include "linux/cores/open_segment.hpp"

// Where the program called the present entry point.
#define XMP_CALLER __builtin_return_address(0)

namespace xmp::os {

enum class Release {
    unlock,
    wait,  // a condition's waiter unlocks its mutex
    signal,
    arrival,
    handover,  // a post, a send, or the end of a read lock
};

enum class Acquire {
    lock,
    lock_from_dead,  // with EOWNERDEAD
    wake,            // a condition's waiter may have been signalled
    handover,        // after all earlier handovers at the same address
    passage,
    no_passage,  // an arrival at a barrier timed out
    broken_passage,
};

// `refetch` is an invalidate that costs only as much as the lines that have changed.
enum class Upkeep { write_back, invalidate, refetch, write_back_all, invalidate_all };

// A cache call of the program. One on a whole cache has the address of that segment's heap.
struct CacheCall {
    Upkeep what;
    const void* address;
    size_t size;
    const void* caller;
};

class Observer {
public:
    virtual void releasing(Release how, const void* object, const void* caller) = 0;
    virtual void acquired(Acquire how, const void* object) = 0;

    // It may change the options.
    virtual void opening(xmp_segment_options& /*options*/) {}
    virtual void opened(const OpenSegment& /*segment*/) {}
    virtual void closing(const xmp_segment* /*handle*/, const void* /*caller*/) {}
    virtual void named(const void* /*data*/, size_t /*size*/, const char* /*name*/) {}
    virtual void writing_back(const void* /*address*/, size_t /*size*/, const void* /*caller*/) {}
    virtual void accepting_stale(const void* /*address*/, size_t /*size*/) {}

    // It runs `move_lines` once, and so can make that one step with its own record of the call.
    virtual void maintaining(const CacheCall& /*call*/, const std::function<void()>& move_lines) {
        move_lines();
    }

    // No simulated cache covers the address in these three. A call on the whole cache has none.
    virtual void maintaining_nothing(const CacheCall& /*call*/) {}
    virtual void* bypassing(const void* address) { return const_cast<void*>(address); }
    virtual void* caching(const void* address) { return const_cast<void*>(address); }

    virtual void switching(bool /*on*/) {}
    virtual void placed() {}  // data now has another address too

protected:
    ~Observer() = default;
};

// Null, or set once before the program opens a segment.
[[gnu::visibility("hidden")]] extern Observer* observer;

// Calls a member of the observer, if there is one.
template <class Member, class... Arguments>
void tell(Member member, Arguments&&... arguments) {
    if (observer != nullptr) [[unlikely]] {
        (observer->*member)(arguments...);
    }
}

}  // namespace xmp::os
