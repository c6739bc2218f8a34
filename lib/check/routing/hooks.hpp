// From an access by the program to the part of the checker that it concerns:
//
//   a checked segment     any access, through either view, goes to that segment's checker
//   other shared memory   a volatile or atomic access is a doorbell, which orders processes
//   any other memory      a volatile or atomic access orders the threads of this process
//
// The compiler calls the checker before a plain or volatile load, so a store may slip in between.
// Unless a cache stands in the way, the thread therefore takes order from that load again at its
// next event. Atomics are made by the checker itself, under its locks.
#pragma once

#include "watch.hpp"

namespace xmp::check {

enum class Atomic { load, store, update };

// Takes order again from the thread's last load.
void catch_up();

// A release and an acquire on memory that is not checked.
void ring(const volatile void* address, const void* caller);
void heed(const volatile void* address);

// The thread lets a sibling go on, which may hand its stores over to another process.
void pass_to_siblings(const void* caller);

// The calling thread has waited for the end of that one.
void joined(std::thread::id thread, const void* caller);

// The slow paths of what follows.
bool load_data(const volatile void* address, size_t size, const void* caller);
bool store_data(const volatile void* address, size_t size, const void* caller);
void heed_soon(const volatile void* address);
void run_atomic(Atomic kind, const volatile void* address, size_t size, const void* caller,
                const std::function<bool()>& operation);

inline bool may_give_order(const volatile void* address) {
    return siblings::exist() || doorbell_bounds.contains(address);
}

// These two say whether the memory is checked.

inline bool loads(const volatile void* address, size_t size, const void* caller) {
    return checked_bounds.contains(address) && load_data(address, size, caller);
}

inline bool stores(const volatile void* address, size_t size, const void* caller) {
    return checked_bounds.contains(address) && store_data(address, size, caller);
}

inline void loads_volatile(const volatile void* address, size_t size, const void* caller) {
    if (!loads(address, size, caller) && may_give_order(address)) {
        heed_soon(address);
    }
}

inline void stores_volatile(const volatile void* address, size_t size, const void* caller) {
    if (!stores(address, size, caller) && may_give_order(address)) {
        ring(address, caller);
    }
}

// Runs `operation`, which says whether it stored.
template <class Operation>
void atomically(Atomic kind, const volatile void* address, size_t size, const void* caller,
                Operation operation) {
    if (checked_bounds.contains(address) || may_give_order(address)) {
        run_atomic(kind, address, size, caller, std::ref(operation));
    } else {
        operation();
    }
}

}  // namespace xmp::check
