// What the entry points of the reader-writer lock share with those of the arena.
#pragma once

#include "mutex.hpp"

namespace xmp::os {

enum class Way { read, write };

// As RwLock::read() or write(), and tells the observer. To it, writers release at the lock's
// address, and readers at that of `span`.
template <Way way, class Lock>
int take_lock(Lock it, RwLockState* lock, uint64_t ns) {
    const int result = way == Way::read ? it.read(ns) : it.write(ns);
    if (observer != nullptr && is_taken(result)) [[unlikely]] {
        if (result == 0 && way == Way::read) {
            observer->acquired(Acquire::handover, lock);
        } else {
            observer->acquired(result == 0 ? Acquire::lock : Acquire::lock_from_dead, lock);
            observer->acquired(Acquire::handover, &lock->span);
        }
    }
    return result;
}

template <class Lock>
int release_lock(Lock it, RwLockState* lock, LocalCore& core, const void* caller) {
    const bool wrote = it.writes();
    if (observer != nullptr && (wrote || it.reads())) [[unlikely]] {
        observer->releasing(wrote ? Release::unlock : Release::handover,
                            wrote ? static_cast<void*>(lock) : &lock->span, caller);
    }
    const int result = it.unlock();
    if (wrote) {
        convoy::step_aside(core, &lock->mutex.label);
    }
    return result;
}

}  // namespace xmp::os
