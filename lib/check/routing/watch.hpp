// The segments that this process checks, through opens, closes, forks and its exit.
#pragma once

#include <atomic>
#include <functional>

#include "check/rules/checker.hpp"
#include "linux/api/observer.hpp"
#include "mappings.hpp"

namespace xmp::check {

void opened(const os::OpenSegment& segment);
void closing(const xmp_segment* handle, const void* return_address);
void named(const void* data, size_t size, const char* name);

// Returns the status to exit with.
int exiting(int status, const void* return_address);

Order::Key key_of(const void* object);

bool in_a_segment(const void* address);

// Gives a segment the cache that it needs to be checked, unless the user has chosen.
void prefer_write_back(xmp_segment_options& options);

// Runs `body` under the process's lock and unseen by the program: errno is kept, and the thread
// cannot be cancelled. It does nothing on a thread that is inside the checker already.
void run_exclusively(const std::function<void()>& body);

template <class Body>
void exclusively(Body body) {
    run_exclusively(std::ref(body));
}

bool is_inside();

// Whether other processes can reach it. The caller holds the process's lock.
bool is_shared(const void* address);

// The program has mapped or unmapped shared memory, or placed a part of a segment.
void note_mappings();

// All checked data, and all memory that can hold a doorbell, lie within these. Most of a program's
// accesses stop at them.
[[gnu::visibility("hidden")]] extern Bounds checked_bounds;
[[gnu::visibility("hidden")]] extern Bounds doorbell_bounds;

// Some code was compiled with the checker's flags.
extern std::atomic<bool> instrumented;

// Synchronisation concerns every segment: a mutex in one may guard data in another.
void on_each(const std::function<void(Checker&)>& act);

// These two return false, and do not call `act`, if the address is not of their kind.

// A doorbell is a word of shared memory that is not checked. Every checker is locked at once.
using DoorbellAction = std::function<void(const std::vector<Checker*>&, Order::Key)>;
bool at_doorbell(const volatile void* address, const DoorbellAction& act);

using DataAction = std::function<void(Checker&, const Access&)>;
bool at_data(const volatile void* data, size_t size, const void* return_address,
             const DataAction& act);

}  // namespace xmp::check
