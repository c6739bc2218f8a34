// The PLATFORM of core/contract.hpp on Linux.
#pragma once

#include "wait.hpp"

namespace xmp::os {

class Platform {
public:
    static constexpr bool cores_die = true;

    explicit Platform(LocalCore* core) : core_(core) {}

    Identity self() const { return core_->identity; }
    bool alive(Identity other) const { return segment().cores.alive(other); }
    core::RosterTable roster() const { return segment().roster(); }

    void knock(Identity other) const {
        if (Slot* slot = segment().cores.slot_of(other)) {
            __atomic_store_n(&slot->knock, 1, __ATOMIC_SEQ_CST);
        }
    }

    bool knocked() const {
        // The processor may hoist this load over the unlock's store, for nanoseconds, which the
        // sleeper's nap outlasts. If the compiler did, a pre-emption could come between the two.
        __atomic_signal_fence(__ATOMIC_SEQ_CST);
        return __builtin_expect(__atomic_load_n(core_->knock, __ATOMIC_RELAXED), 0) != 0 &&
               __atomic_exchange_n(core_->knock, 0, __ATOMIC_SEQ_CST) != 0;
    }

    [[gnu::noinline]] void wake_one(const Word* word) const {
        futex::wake(for_kernel(*core_, word), 1);
    }

    void wake_all(const Word* word) const {
        futex::wake(for_kernel(*core_, word), futex::everyone);
    }

    void wake_starving(const core::MutexState* mutex) const {
        if (!futex::wake(for_kernel(*core_, &mutex->starving_queue), 1)) {
            wake_one(&mutex->word);
        }
    }

    // Sleepers watch whoever owned the mutex when they lay down. Moving one of them onto this
    // core's futex, still asleep, is far cheaper than waking it to look again.
    void draw_watcher(const core::MutexState* mutex) const {
        futex::move_one(for_kernel(*core_, &mutex->watcher_queue),
                        &segment().cores.slot_of(self())->life.futex);
    }

    Wait wait(core::Awaited awaited, uint64_t ns) const { return {*core_, awaited, ns}; }

protected:
    const OpenSegment& segment() const { return *core_->segment; }

    LocalCore* core_;
};

// For the emulated backend.
class EmulatedPlatform : public Platform {
public:
    using Platform::Platform;

    // A chip's posted write lands within a nap even if its core stalls. A simulated one lands only
    // while its process runs, so it must do so now.
    bool knocked() const {
        if (core_->emulated.cache != nullptr) {
            core_->emulated.cache->complete();
        }
        return Platform::knocked();
    }
};

inline Platform platform_for(backend::Native /*memory*/, LocalCore& core) {
    return Platform(&core);
}

inline EmulatedPlatform platform_for(backend::S32c1i /*memory*/, LocalCore& core) {
    return EmulatedPlatform(&core);
}

}  // namespace xmp::os
