// Which core the calling thread is in each segment, from its first use to its end. A thread that
// has used a segment finds its core again without a lock.
#pragma once

#include "local_core.hpp"

namespace xmp::os::threads {

// The core that the calling thread last used; never null. With `__thread` and static TLS, reaching
// it takes no call.
inline LocalCore* current() {
    return static_cast<LocalCore*>(xmp_inline_current);
}

inline LocalCore* make_current(LocalCore* core) {
    xmp_inline_current = core;
    return core;
}

// The list of all its cores. In a child that has yet to notice its fork, they are the parent's.
extern __thread LocalCore* first_core;

// The address on which ThreadSanitizer is told that a core has ended.
extern char endings;

// These give the calling thread's core in a segment, which may not have an id yet.

LocalCore& core_by_handle(const xmp_segment* handle);

// Null if no such segment is open.
LocalCore* core_by_key(Word key);

// Null unless a simulated cache covers the address.
LocalCore* core_by_address(const void* address);

// Null if the thread has none yet. A signal handler may call this.
LocalCore* own_core_in(const OpenSegment& segment);

// As xmp_drop_inherited_hold().
bool drop_inherited_hold();

// Gives the core an id if it has none.
void require_id(LocalCore& core);

// The same, for calls that work without one.
void offer_id(LocalCore& core);

// The destructor of the process's thread-specific key.
void at_end(void* marker);

// The rest need the process locked.

// Fails if the process's death would go unnoticed.
void check_recovery(const OpenSegment& segment);

// Gives back the calling thread's slots in segments that have been closed.
void end_closed_cores();

// In a forked child, whose thread is none of its parent's cores.
void forget_own_cores();

}  // namespace xmp::os::threads
