// The segments that this process checks, through opens, closes, forks and its exit.
#pragma once

#include <atomic>
#include <functional>

#include "checker.hpp"
#include "linux/api/observer.hpp"

namespace xmp::check {

void opened(const os::OpenSegment& segment);
void closing(const xmp_segment* handle, const void* return_address);
void named(const void* data, size_t size, const char* name);

// Returns the status to exit with.
int exiting(int status, const void* return_address);

Order::Key key_of(const void* object);

// Synchronisation concerns every segment: a mutex in one may guard data in another.
void on_each(const std::function<void(Checker&)>& act);

// Every checked byte lies between these. Most of a program's accesses stop at this test.
extern std::atomic<uintptr_t> lowest;
extern std::atomic<uintptr_t> highest;

// Some code was compiled with the checker's flags.
extern std::atomic<bool> instrumented;

using Operation = void (Checker::*)(size_t, size_t, const Caller&);

void on_range_if_checked(Operation operation, const void* address, size_t size,
                         const void* return_address);

inline void on_range(Operation operation, const volatile void* address, size_t size,
                     const void* return_address) {
    const auto at = reinterpret_cast<uintptr_t>(address);
    if (at < highest.load(std::memory_order_relaxed) &&
        at >= lowest.load(std::memory_order_relaxed) && size != 0) {
        on_range_if_checked(operation, const_cast<const void*>(address), size, return_address);
    }
}

}  // namespace xmp::check
