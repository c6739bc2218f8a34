// The mutex. Its whole state is one word: the owner's identity, 0 for none, and three flags.
//
//   sleepers  Somebody may be asleep, so unlock must wake one. Set in vain, it costs a system call.
//             It may be clear while cores sleep only if an awake waiter has the duty to set it.
//   queued    A locker must ask the platform whether it is its turn. Unlock leaves the flag up as
//             long as cores wait, unless the mutex changes hands too fast and nobody is starving.
//             If it is set needlessly, one lock and unlock take the slow path. If it is cleared by
//             mistake, the next unlock that finds a sleeper sets it again.
//   torn      An owner died or gave up, and nobody has declared the data repaired. Never wrong.
//
// Invariants:
//   1. One cas() takes the mutex and names its owner, so a held mutex always has a known owner.
//   2. Only the owner frees the mutex. Others change the owner only once it is dead.
//   3. A waiter that has gone to sleep has the duty: it may have taken the only wake-up. It leaves
//      by setting `sleepers` as it takes the mutex, or by waking another.
//   4. Unlock does not touch the mutex after the store that frees it: the next owner may reuse the
//      memory at once.
//
// Unlock is a load and a store, so it can wipe a `sleepers` flag that was set between the two. The
// waiter who sets the flag therefore also knocks at the owner's core, and unlock looks for a knock
// after its store. Each can still miss the other, but only while that store is on its way to
// memory. So the waiter naps, which outlasts the store, and looks again before it sleeps in full.
#pragma once

#include <errno.h>

#include "lines.hpp"
#include "turns.hpp"

namespace xmp::core {

struct MutexState {
    // Read by every call, so it stays off the line that cores fight over.
    alignas(line_size) Word tag;
    Word label;  // these two are the platform's
    Word casualty;
    Word depth;  // of a recursive mutex
    // Stored plainly, so nothing else on its line may ever change.
    alignas(line_size) Word word;
    Word unused;
    Word watcher_queue;  // always 0: an address on which a platform may queue sleepers

    static constexpr Word sleepers = Word{1} << 31;
    static constexpr Word queued = Word{1} << 30;
    static constexpr Word torn = Word{1} << 29;
};
static_assert(sizeof(MutexState) == 2 * line_size && offsetof(MutexState, word) == line_size);

// What a call that only tries returns, given the result of a lock with no time to wait.
constexpr int as_try(int result) {
    return result == ETIMEDOUT || result == EDEADLK ? EBUSY : result;
}

template <class Backend, class Platform>
class Mutex {
public:
    Mutex(MutexState* state, Backend memory, Platform platform)
        : state_(state), memory_(memory), platform_(platform) {}

    static void init(MutexState* state, Backend memory, Word tag) {
        clear(memory, state, tag);
        write_back(memory, state, sizeof *state);
    }

    // The uncontended path alone. False says nothing about the mutex.
    bool lock_fast() { return memory_.cas(&state_->word, 0, platform_.self()); }

    // 0 or EOWNERDEAD with the mutex; ETIMEDOUT or EDEADLK without.
    int lock(uint64_t ns) { return lock_fast() ? 0 : lock_contended(ns); }

    int try_lock() { return as_try(lock(0)); }

    // The uncontended path alone. False says nothing about the mutex.
    bool unlock_fast() {
        if (rarely(!held_plainly())) {
            return false;
        }
        release(0);
        answer_knock();
        return true;
    }

    // The end of that path. It uses only the mutex's address.
    void answer_knock() {
        if (platform_.knocked()) {
            // Pairs with the nap in sleep(), whose flag the store may have wiped.
            platform_.wake_one(&state_->word);
        }
    }

    int unlock() {
        if (unlock_fast()) {
            return 0;
        }
        return Platform::cores_die ? unlock_flagged() : EPERM;
    }

    int mark_consistent() {
        if (!held()) {
            return EPERM;
        }
        const Word was = update(memory_, &state_->word, [](Word word) { return word & ~torn; });
        return (was & torn) != 0 ? 0 : EINVAL;
    }

    // For the owner. After its unlock, lockers are told as if it had died.
    void mark_torn() {
        update(memory_, &state_->word, [](Word word) { return word | torn; });
        platform_.note_casualty(state_, platform_.self());
    }

    // Alive or dead; 0 for none.
    Identity owner() { return owner_in(read()); }

    bool held() { return owner() == platform_.self(); }

    // With no flag up.
    bool held_plainly() { return read() == platform_.self(); }

    // Whether the next locker would get EOWNERDEAD.
    bool needs_repair() {
        const Word seen = read();
        const Identity holder = owner_in(seen);
        return (seen & torn) != 0 || (holder != 0 && !platform_.alive(holder));
    }

private:
    static constexpr Word sleepers = MutexState::sleepers;
    static constexpr Word queued = MutexState::queued;
    static constexpr Word torn = MutexState::torn;

    struct Waiter {
        bool has_duty = false;  // invariant 3
        bool owes_nap = false;  // it set `sleepers`, and has not yet outwaited the owner's store
    };

    // Where nobody dies or sleeps, no flag is ever set.
    static Identity owner_in(Word seen) {
        return Platform::cores_die ? seen & identity_mask : seen;
    }

    Word read() { return load_fresh(memory_, &state_->word); }

    // Frees the mutex. The caller then looks for a knock.
    void release(Word flags) {
        // Pairs with the cas() of the next owner, who must see this critical section.
        memory_.store_release(&state_->word, flags);
        // Pairs with the invalidate in read(): until the line reaches memory, the mutex is held.
        memory_.writeback(&state_->word);
    }

    [[gnu::noinline]] int unlock_flagged() {
        const Word seen = read();
        if (owner_in(seen) != platform_.self()) {
            return EPERM;
        }
        const Turn turn = platform_.next_turn(&state_->label);
        release((seen & torn) | (turn.in_order != 0 ? queued : 0));
        if (platform_.knocked() || (seen & sleepers) != 0) {
            // Pairs with sleep(). The flag is gone, and the woken core has the duty.
            wake_next(platform_, &state_->word, turn);
        }
        return 0;
    }

    [[gnu::noinline]] int lock_contended(uint64_t ns) {
        auto wait = platform_.wait(Awaited::mutex, ns);
        Waiter me;
        for (;;) {
            const Word seen = read();
            const Identity holder = owner_in(seen);
            if (holder == platform_.self()) {
                return EDEADLK;
            }
            const bool expired = wait.expired();
            const bool open = holder == 0 && ((seen & queued) == 0 ||
                                              wait.my_turn(&state_->label, &state_->word, 1));
            // The core that a free mutex is due to may need this processor.
            if (holder != 0 && !expired && wait.spin()) {
                continue;
            }
            const bool abandoned = holder != 0 && !wait.watch(holder);
            if (open || abandoned) {
                const Word flags =
                    Platform::cores_die ? (seen & ~identity_mask) | (abandoned ? torn : 0) : 0;
                if (take(seen, flags, me)) {
                    if (abandoned) {
                        platform_.note_casualty(state_, holder);
                    }
                    return (flags & torn) != 0 ? EOWNERDEAD : 0;
                }
            } else if (!expired) {
                sleep(seen, wait, me);
            } else if (!me.has_duty || pass_duty(seen)) {
                return ETIMEDOUT;
            }
        }
    }

    bool take(Word seen, Word flags, const Waiter& me) {
        const Word taken = platform_.self() | flags | (me.has_duty ? sleepers : 0);
        if (!memory_.cas(&state_->word, seen, taken)) {
            return false;
        }
        if ((taken & sleepers) != 0) {
            platform_.draw_watcher(state_);
        }
        return true;
    }

    template <class Wait>
    void sleep(Word seen, Wait& wait, Waiter& me) {
        const Identity holder = owner_in(seen);
        const Word flagged = seen | sleepers | (wait.starving() ? queued : 0);
        if (flagged != seen && !memory_.cas(&state_->word, seen, flagged)) {
            return;
        }
        if ((seen & sleepers) == 0 && holder != 0) {
            // Pairs with knocked() after release().
            platform_.knock(holder);
            me.owes_nap = true;
        }
        me.has_duty = true;
        // A mutex that is kept for another is worth only a nap: that core may be stopped or dead.
        const Length length = me.owes_nap || holder == 0 ? Length::nap : Length::full;
        if (wait.sleep(state_, flagged, length) == Woke::by_time) {
            me.owes_nap = false;
        }
    }

    // Lowering the flag makes the next waiter set it itself, with its own knock and nap.
    bool pass_duty(Word seen) {
        const Word lowered = seen & ~sleepers;
        if (lowered != seen && !memory_.cas(&state_->word, seen, lowered)) {
            return false;
        }
        // Pairs with sleep(): no unlock will wake anyone until the flag is up again.
        platform_.wake_one(&state_->word);
        return true;
    }

    MutexState* state_;
    [[no_unique_address]] Backend memory_;
    [[no_unique_address]] Platform platform_;
};

}  // namespace xmp::core
