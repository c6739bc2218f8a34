// The recursive mutex: a mutex, and a count of its owner's holds beyond the first.
//
// Invariant: `depth` is 0 whenever the mutex is free. A dead owner may leave it higher, so whoever
// gets EOWNERDEAD clears it. If that core dies first, the next gets EOWNERDEAD too.
#pragma once

#include "mutex.hpp"
#include "words.hpp"

namespace xmp::core {

inline constexpr Word most_holds = 1 << 24;

template <class Backend, class Platform>
class RecursiveMutex {
public:
    RecursiveMutex(MutexState* state, Backend memory, Platform platform)
        : depth_(state->depth), mutex_(state, memory, platform), words_(memory) {}

    // The uncontended paths alone. False says nothing about the mutex.
    bool lock_fast() { return mutex_.held() ? hold_again() == 0 : mutex_.lock_fast(); }
    bool unlock_fast() { return let_go_once() || mutex_.unlock_fast(); }

    // As Mutex::lock(), but EAGAIN in place of EDEADLK, and only past `most_holds`.
    int lock(uint64_t ns) {
        const int result = mutex_.lock(ns);
        if (result == EDEADLK) {
            return hold_again();
        }
        if (Platform::cores_die && result == EOWNERDEAD) {
            set_depth(0);
        }
        return result;
    }

    int unlock() { return let_go_once() ? 0 : mutex_.unlock(); }

    // For the owner.
    int hold_again() {
        const Word holds = depth() + 1;
        if (holds == most_holds) {
            return EAGAIN;
        }
        set_depth(holds);
        return 0;
    }

    // False unless the caller holds it more than once.
    bool let_go_once() {
        const Word further = depth();
        if (further == 0 || !mutex_.held()) {
            return false;
        }
        set_depth(further - 1);
        return true;
    }

    Word depth() { return words_.get(depth_); }
    void set_depth(Word depth) { words_.set(depth_, depth); }

private:
    Word& depth_;
    Mutex<Backend, Platform> mutex_;
    [[no_unique_address]] Words<Backend> words_;
};

}  // namespace xmp::core
