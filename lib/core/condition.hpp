// The condition variable. Its whole state is one word:
//
//   waiters   The low 6 bits: at least as many as the waiters that no signal has released. Too
//             high, it costs a signal a system call, and that signal corrects it. At its top it
//             means "too many to count", and stays there until a broadcast.
//   sequence  The other bits. Every signal that finds a waiter advances it.
//
// A waiter is released when the sequence moves or when it takes a wake-up. There is no list and no
// hand-shake, so a dead waiter leaves nothing behind but a count that is too high, and the platform
// gives no wake-up to the dead. The word changes only by cas(), so nothing is written back.
//
// Whoever takes the count to 0 wakes all, because from then on signals do nothing. A single wake-up
// could go to a newer waiter, and leave an older one asleep through a signal that was meant for it.
//
// Any core that dies may have changed the predicate and not lived to signal, even after it has
// unlocked. So every death in the segment ends every wait.
#pragma once

#include <errno.h>

#include "laps.hpp"
#include "mutex.hpp"

namespace xmp::core {

struct ConditionState {
    alignas(line_size) Word tag;
    Word word;
    Word laps;   // of the sequence
    Word label;  // the platform's

    static constexpr Word waiters_mask = 63;
};
static_assert(sizeof(ConditionState) == line_size);

template <class Backend, class Platform>
class Condition {
public:
    Condition(ConditionState* state, Backend memory, Platform platform)
        : state_(state), memory_(memory), platform_(platform) {}

    static void init(ConditionState* state, Backend memory, Word tag) {
        clear(memory, state, tag);
        write_back(memory, state, sizeof *state);
    }

    // 0, ETIMEDOUT or EOWNERDEAD with the mutex; EPERM without.
    int wait(Mutex<Backend, Platform> mutex, uint64_t ns) {
        if (!mutex.held()) {
            return EPERM;
        }
        const Entry entry = enter();
        mutex.unlock();
        const int waited = await_signal(entry, mutex, ns);
        // Pairs with presence() in destroy(), whose caller may hold the mutex.
        platform_.check_out();
        const int locked = mutex.lock(forever);
        return locked != 0 ? locked : waited;
    }

    // For making the waiter's mutex.
    Backend memory() const { return memory_; }
    Platform platform() const { return platform_; }

    // If so, a signal or a broadcast would do nothing.
    bool is_idle() { return waiters(read()) == 0; }

    void signal() { release(one_fewer); }
    void broadcast() { release(sequence); }

    // Returns 0 once no living core is in the condition, or EBUSY.
    int destroy() {
        for (auto wait = platform_.wait(Awaited::condition, forever);; wait.linger()) {
            const Word seen = read();
            const Presence presence = platform_.presence(&state_->label, sequence(~Word{0}), seen);
            if (presence == Presence::nobody) {
                return 0;
            }
            // A signal moves the sequence for all, but releases only the sleeper that it wakes.
            if (waiters(seen) != 0 &&
                (presence == Presence::waiting || platform_.wake_one(&state_->word))) {
                return EBUSY;
            }
        }
    }

private:
    // How things stood when a wait began.
    struct Entry {
        Word word;
        Word laps;
        Word deaths;
    };

    static constexpr Word uncounted = ConditionState::waiters_mask;
    static constexpr Word sequence_unit = uncounted + 1;

    static Word waiters(Word word) { return word & ConditionState::waiters_mask; }
    static Word sequence(Word word) { return word & ~ConditionState::waiters_mask; }
    static Word one_fewer(Word word) { return waiters(word) == uncounted ? word : word - 1; }

    Word read() { return load_fresh(memory_, &state_->word); }
    Laps<Backend> laps() { return {&state_->laps, 30, memory_}; }

    Entry enter() {
        for (Entry entry{0, laps().mark(), platform_.deaths()};;) {
            entry.word = read();
            // Pairs with presence() in destroy().
            platform_.check_in(&state_->label, entry.word);
            const Word counted = entry.word + (waiters(entry.word) == uncounted ? 0 : 1);
            if (memory_.cas(&state_->word, entry.word, counted)) {
                return entry;
            }
        }
    }

    // If anyone waits, moves the sequence on, corrects the count and wakes.
    template <class Recount>
    void release(Recount recount) {
        Word was = 0;
        Word next = 0;
        do {
            was = read();
            if (waiters(was) == 0) {
                return;
            }
            next = recount(was) + sequence_unit;
            laps().count(was, next, [&] { return read(); });
        } while (!memory_.cas(&state_->word, was, next));
        // Each pairs with the sleep in await_signal().
        if (waiters(next) == 0) {
            platform_.wake_all(&state_->word);
        } else {
            platform_.wake_one(&state_->word);
        }
    }

    int await_signal(Entry entry, Mutex<Backend, Platform> mutex, uint64_t ns) {
        auto wait = platform_.wait(Awaited::condition, ns);
        for (;;) {
            const Word seen = read();
            if (sequence(seen) != sequence(entry.word)) {
                return 0;
            }
            const bool expired = wait.expired();
            if (!expired && wait.spin()) {
                continue;
            }
            if (laps().far_since(entry.laps)) {
                return 0;
            }
            // The count of deaths leaves out an owner that has closed the segment.
            const Identity owner = mutex.owner();
            if (expired || (owner != 0 && !platform_.alive(owner)) ||
                wait.any_died_since(entry.deaths)) {
                if (memory_.cas(&state_->word, seen, one_fewer(seen))) {
                    return expired ? ETIMEDOUT : 0;
                }
            } else if (wait.sleep(&state_->word, seen) == Woke::by_wake) {
                // The signal may be older than this wait. Sleeping again would swallow it.
                return 0;
            }
        }
    }

    ConditionState* state_;
    [[no_unique_address]] Backend memory_;
    [[no_unique_address]] Platform platform_;
};

}  // namespace xmp::core
