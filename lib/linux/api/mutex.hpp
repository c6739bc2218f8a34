// What the entry points of the mutex and of the condition variable have in common.
#pragma once

#include "dispatch.hpp"

namespace xmp::os {

inline core::MutexState* state_of(const xmp_mutex* mutex) {
    return reinterpret_cast<core::MutexState*>(const_cast<xmp_mutex*>(mutex));
}

// Leaves the sentence that goes with the result of a call on a mutex, and returns that result.
int explain_mutex(int result, LocalCore& core, const xmp_mutex* mutex);

// Tells the observer if a call with this result has taken the mutex, and returns the result.
int tell_locked(const xmp_mutex* mutex, int result);

// Tells the observer, unless the unlock is going to fail.
template <class Mutex>
void tell_unlocking(Mutex it, const xmp_mutex* mutex, Release how, const void* caller) {
    if (observer != nullptr && it.held()) {
        observer->releasing(how, mutex, caller);
    }
}

}  // namespace xmp::os
