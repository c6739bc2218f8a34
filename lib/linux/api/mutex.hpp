// What the entry points of the mutex and of the condition variable have in common.
#pragma once

#include "dispatch.hpp"

namespace xmp::os {

inline core::MutexState* state_of(const xmp_mutex* mutex) {
    return reinterpret_cast<core::MutexState*>(const_cast<xmp_mutex*>(mutex));
}

// Leaves the sentence that goes with the result of a call on a mutex, and returns that result.
int explain_mutex(int result, LocalCore& core, const xmp_mutex* mutex);

// A plain mutex or a recursive one, as its tag says. It tells the observer when it changes hands.
template <class Backend, class Platform>
class AnyMutex {
public:
    AnyMutex(core::MutexState* state, Backend memory, Platform platform)
        : plain(state, memory, platform),
          state_(state),
          counted_(state, memory, platform),
          recursive_(Kind{peek(state->tag) & kind_mask} == Kind::recursive_mutex) {}

    int lock(uint64_t ns) {
        const int result = recursive_ ? counted_.lock(ns) : plain.lock(ns);
        if (observer != nullptr && depth() == 0) {
            tell_locked(result);
        }
        return result;
    }

    int unlock(const void* caller) {
        if (recursive_ && counted_.let_go_once()) {
            return 0;
        }
        tell_unlocking(Release::unlock, caller);
        const int result = plain.unlock();
        convoy::step_aside(*threads::current, &state_->label);
        return result;
    }

    // Calls `wait(plain)`, which unlocks and locks again, with any further holds put aside.
    template <class Wait>
    int without(const void* caller, Wait wait) {
        const Word further = recursive_ && plain.held() ? depth() : 0;
        if (further != 0) {
            counted_.set_depth(0);
        }
        tell_unlocking(Release::wait, caller);
        const int result = wait(plain);
        tell_locked(result == ETIMEDOUT ? 0 : result);
        if (recursive_ && result != EPERM) {
            counted_.set_depth(further);
        }
        return result;
    }

    core::Mutex<Backend, Platform> plain;

private:
    Word depth() { return recursive_ ? counted_.depth() : 0; }

    void tell_locked(int result) const {
        if (result == 0 || result == EOWNERDEAD) {
            tell(&Observer::acquired, result == 0 ? Acquire::lock : Acquire::lock_from_dead,
                 state_);
        }
    }

    void tell_unlocking(Release how, const void* caller) {
        if (observer != nullptr && plain.held()) {
            observer->releasing(how, state_, caller);
        }
    }

    core::MutexState* state_;
    core::RecursiveMutex<Backend, Platform> counted_;
    bool recursive_;
};

}  // namespace xmp::os
