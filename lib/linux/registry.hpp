// The segments that this process has open and the cores that its threads are, through opens,
// closes, thread ends and forks. A thread that has used a segment finds it again without a lock.
#pragma once

#include <string>

#include "local_core.hpp"

namespace xmp::os::registry {

// The core that the calling thread last used; never null. With `__thread` and this model, reaching
// it takes no call.
extern __thread LocalCore* current __attribute__((tls_model("initial-exec")));

xmp_segment* open(const std::string& name, const xmp_segment_options& options);
void close(const xmp_segment* handle);
void unlink(const std::string& name);

// These give the calling thread's core in a segment, which may not have an id yet.

LocalCore& core_by_handle(const xmp_segment* handle);

// Null if no such segment is open.
LocalCore* core_by_key(Word key);

// Null unless a simulated cache covers the address.
LocalCore* core_by_address(const void* address);

// Gives the core an id if it has none.
void require_id(LocalCore& core);

// The same, for calls that work without one.
void offer_id(LocalCore& core);

// Whether any open segment has a simulated cache.
extern std::atomic<bool> simulating;

}  // namespace xmp::os::registry
