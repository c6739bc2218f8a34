// What the entry points of the mutex share with those of objects that use one.
#pragma once

#include "entry.hpp"
#include "linux/waiting/convoy.hpp"

namespace xmp::os {

// A plain mutex or, if it may be, a recursive one as its tag says. It tells the observer when it
// changes hands.
template <class Backend, class Platform, bool may_be_recursive = true>
class AnyMutex {
public:
    AnyMutex(core::MutexState* state, Backend memory, Platform platform)
        : plain(state, memory, platform),
          state_(state),
          counted_(state, memory, platform),
          recursive_(may_be_recursive &&
                     Kind{peek(state->tag) & kind_mask} == Kind::recursive_mutex) {}

    // Only where the core is at hand, and so the kind is known.
    bool lock_fast() { return may_be_recursive ? counted_.lock_fast() : plain.lock_fast(); }
    bool unlock_fast() { return may_be_recursive ? counted_.unlock_fast() : plain.unlock_fast(); }

    int lock(uint64_t ns) {
        const int result = recursive_ ? counted_.lock(ns) : plain.lock(ns);
        if (observer != nullptr && depth() == 0) {
            tell_locked(result);
        }
        return result;
    }

    int unlock(LocalCore& core, const void* caller) {
        if (recursive_ && counted_.let_go_once()) {
            return 0;
        }
        tell_unlocking(Release::unlock, caller);
        const int result = plain.unlock();
        convoy::step_aside(core, &state_->label);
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
        if (is_taken(result)) {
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

template <class Backend, class Platform>
using EitherMutex = AnyMutex<Backend, Platform>;

// Either kind. Only a recursive one takes its fast paths.
struct AnyMutexType : ObjectType<Kind::mutex, core::MutexState, EitherMutex> {
    static constexpr Kind tagged = Kind::recursive_mutex;

    static constexpr const char* sentence(Outcome outcome) {
        switch (outcome.code) {
            case EBUSY:
                return outcome.pid != 0 ? "@ is held#"
                                        : "@ is held, or due to a thread that has waited long";
            case EDEADLK:
                return "this thread already holds @, which is not recursive";
            case EAGAIN:
                return "this thread holds @ as many times as it can";
            case EPERM:
                return "this thread does not hold @";
            case ETIMEDOUT:
                return "the time ran out while another thread# held @";
            case EINVAL:
                return "no owner of @ has died, so no repair was due";
            default:
                return "an owner died# holding @, or abandoned it; repair its data, then mark it "
                       "consistent";
        }
    }
};

// The result of a call on a mutex, with the process that it concerns.
inline Outcome blaming_owner(int result, LocalCore& core, core::MutexState* mutex) {
    if (result == EBUSY || result == ETIMEDOUT) {
        const Identity owner = HostView{*core.segment}.load(&mutex->word) & core::identity_mask;
        return {result, core.segment->cores.pid_of(owner)};
    }
    return {result,
            result == EOWNERDEAD ? static_cast<int>(peek(Platform(&core).casualty_of(mutex))) : 0};
}

}  // namespace xmp::os
