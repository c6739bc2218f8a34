// The way from an event of the program to the process's OwnMemory.
#pragma once

#include "own_memory.hpp"

namespace xmp::check::own {

// Reads the environment. Until then, and if caches are coherent, nothing is checked.
void start();

// These three are for one that holds the process's lock.
Checker* checker();
void start_afresh();
void warn_if_unchecked();

// These two say whether the memory is checked.
bool load(const volatile void* address, size_t size, const void* caller);
bool store(const volatile void* address, size_t size, const void* caller);

// Whether a load may need to be looked at.
inline bool is_watched() {
    return OwnMemory::follows.load(std::memory_order_relaxed) != 0;
}

bool take_order(const volatile void* address, size_t size);
bool is_alias(const volatile void* address);

void maintain(const os::CacheCall& call);
void switch_cache(bool on);
void* alias_of(const void* address);
void* cached(const void* address);
void freed(const void* address, size_t size);

// The calling thread is leaving the function that will return to that address.
void leave_frame(const void* return_address);

// From now on the calling thread runs on that stack, or with null on its first.
void move_stack(void* low, size_t size);

}  // namespace xmp::check::own
