// Order among the threads of one process. They share a cache, so it matters only where one of them
// goes past the cache, as a device does.
//
// A thread keeps one time, and comes after all that its siblings did up to then. That is exact for
// two threads, and errs toward more order with three. None of this takes a lock.
#pragma once

#include <sys/single_threaded.h>

#include <atomic>
#include <cstdint>

namespace xmp::check {

using Time = uint64_t;

namespace siblings {

// The time of the process's latest event, in any segment.
extern std::atomic<Time> now;

// Later than every event so far, and earlier than the next.
inline Time between_events() {
    return now.load(std::memory_order_relaxed) + 1;
}

inline bool exist() {
    return __libc_single_threaded == 0;
}

// The calling thread is new, and was created at that time.
void begin(Time created);

// Numbers the threads from 0, where no segment gives them ids.
int16_t own_core();

// A release and an acquire on whatever lies at the address.
void tell(const volatile void* address);
void hear(const volatile void* address);

// For an acquire that is told of before it happens: it is made again by catch_up().
void hear_soon(const volatile void* address);
void catch_up();

// Gives the address that was last passed to hear_soon(), and forgets it.
const volatile void* put_aside();

void hear_up_to(Time time);

bool surely_after(Time time);
bool maybe_after(Time time);

}  // namespace siblings
}  // namespace xmp::check
