// The PLATFORM of core/contract.hpp on Linux.
#pragma once

#include "wait.hpp"

namespace xmp::os {

class Platform {
public:
    static constexpr bool cores_die = true;
    static constexpr Word most_holders = os::most_holders;

    // A copy of this length takes about as long as the reservation that would replace it.
    static constexpr size_t longest_locked_copy = 4096;

    static size_t divide(size_t dividend, size_t divisor) { return dividend / divisor; }

    explicit Platform(LocalCore* core) : core_(core) {}

    Identity self() const { return core_->identity; }
    bool alive(Identity other) const { return is_alive(*core_, other); }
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
        return __builtin_expect(__atomic_load_n(&core_->slot->knock, __ATOMIC_RELAXED) != 0, 0) &&
               __atomic_exchange_n(&core_->slot->knock, 0, __ATOMIC_SEQ_CST) != 0;
    }

    [[gnu::noinline]] bool wake_one(const Word* word) const {
        return futex::wake(for_kernel(*core_, word), 1);
    }

    void wake_all(const Word* word) const {
        futex::wake(for_kernel(*core_, word), futex::everyone);
    }

    core::Turn next_turn(Word* label) const { return WaitList(*core_).next_turn(label); }
    bool has_left(core::Turn turn) const { return WaitList(*core_).has_left(turn); }

    bool ring(Identity other) const {
        land_stores(*core_);
        return WaitList(*core_).ring(other);
    }

    // Sleepers watch whoever owned the mutex when they lay down. Moving one of them onto this
    // core's futex, still asleep, is far cheaper than waking it to look again.
    void draw_watcher(const core::MutexState* mutex) const {
        futex::move_one(for_kernel(*core_, &mutex->watcher_queue), &core_->slot->life.futex);
    }

    void note_casualty(core::MutexState* mutex, Identity dead) const {
        post(casualty_of(mutex), static_cast<Word>(segment().cores.pid_of(dead)));
        if (dead != 0 && dead != self()) {
            __atomic_add_fetch(&segment().cores.census().recoveries, 1, __ATOMIC_RELAXED);
        }
    }

    // The pid of the owner whose death left the mutex torn; 0 if unknown.
    Word& casualty_of(core::MutexState* mutex) const {
        return *const_cast<Word*>(for_kernel(*core_, &mutex->casualty));
    }

    void check_in(Word* label, Word ticket) const { os::check_in(*core_, label, ticket); }
    void check_out() const { os::check_out(*core_); }

    core::Presence presence(Word* label, Word mask, Word ticket) const {
        return os::presence(segment(), label, mask, ticket);
    }

    // Deaths that came before a wait should not end it, so they are counted first. In a large
    // table, a core that waits often does that only now and then.
    Word deaths() const {
        const CoreTable& cores = segment().cores;
        uint64_t& last = core_->habits.conditions.last_count;
        const Word used = cores.used();
        if (const uint64_t clock = used > 16 ? now() : 0;
            used <= 16 || clock - last > 200ULL * used) {
            cores.count_deaths(/*thorough=*/false);
            last = clock;
        }
        return peek(cores.census().deaths);
    }

    Word endings() const { return segment().cores.endings(); }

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
        land_stores(*core_);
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
