// From an access by the program to the part of the checker that it concerns:
//
//   a checked segment     any access, through either view, goes to that segment's checker
//   other shared memory   a volatile or atomic access is a doorbell, which orders processes
//   any other memory      any access goes to own_memory.hpp; unless that follows the line, a
//                         volatile or atomic one orders the threads of this process
//
// The compiler calls the checker before a plain or volatile load, so a store may slip in between.
// Unless a cache stands in the way, the thread therefore takes order from that load again at its
// next event. Atomics are made by the checker itself, under its locks.
#pragma once

#include "errands.hpp"
#include "own_access.hpp"
#include "pauses.hpp"
#include "registers.hpp"
#include "watch.hpp"

namespace xmp::check {

enum class Atomic { load, store, update };

// Takes order again from the thread's last load.
void catch_up();

// Lives while a signal's handler runs. The load that the handler came in front of is still to be
// made.
class Interrupted {
public:
    Interrupted();
    Interrupted(const Interrupted&) = delete;
    Interrupted& operator=(const Interrupted&) = delete;
    ~Interrupted();

private:
    const volatile void* address_;
    size_t size_;
    const volatile void* among_siblings_;
};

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
    attend();
    return (checked_bounds.contains(address) || own::is_watched()) &&
           load_data(address, size, caller);
}

inline bool stores(const volatile void* address, size_t size, const void* caller) {
    attend();
    return store_data(address, size, caller);
}

inline void loads_volatile(const volatile void* address, size_t size, const void* caller) {
    attend();
    const bool modelled = registers::bounds.contains(address) && registers::before(address, false);
    if (!loads(address, size, caller) && may_give_order(address)) {
        heed_soon(address);
    }
    if (modelled) {
        registers::after();
    }
}

inline void stores_volatile(const volatile void* address, size_t size, const void* caller) {
    if (!stores(address, size, caller) && may_give_order(address)) {
        ring(address, caller);
    }
    if (registers::bounds.contains(address) && registers::before(address, true)) {
        registers::after();
    }
}

// The compiler calls the accesses to a volatile bit-field or struct plain ones.

inline void loads_plainly(const volatile void* address, size_t size, const void* caller) {
    registers::bounds.contains(address) && registers::has_model(address)
        ? loads_volatile(address, size, caller)
        : void(loads(address, size, caller));
}

inline void stores_plainly(const volatile void* address, size_t size, const void* caller) {
    registers::bounds.contains(address) && registers::has_model(address)
        ? stores_volatile(address, size, caller)
        : void(stores(address, size, caller));
}

// Runs `operation`, which says whether it stored.
template <class Operation>
void atomically(Atomic kind, const volatile void* address, size_t size, const void* caller,
                Operation operation) {
    attend();
    run_atomic(kind, address, size, caller, std::ref(operation));
}

}  // namespace xmp::check
