// A count that cores wait on: a semaphore's permits, or the messages that a queue has taken in or
// given out. Its whole state is one word, which changes only by cas(): 30 bits of count, and
//
//   sleepers  Somebody may be asleep, so whoever changes the count clears the flag and wakes one.
//             That one has the duty to set it again, and to wake the next if there is more to have.
//   queued    As in the mutex: a core must ask the platform whether it is its turn.
//
// What there is to have may also grow with no change of the count. Whoever does that calls nudge(),
// and so a waiter looks once more between raising the flag and sleeping.
//
// A waiter holds nothing while it waits, so one that is dead or stopped holds up nobody. If it goes
// with the duty, the others find out when their sleeps run out.
#pragma once

#include <errno.h>

#include "mutex.hpp"
#include "words.hpp"

namespace xmp::core {

// It may share its cache line only with words that also change by cas() alone.
struct TallyState {
    Word word;
    Word label;  // the platform's

    static constexpr Word count_mask = MutexState::queued - 1;
};

// What a `take` function returns if there was nothing to have after all.
inline constexpr int again = -2;

// The timeout for a mutex that guards a few instructions. A call must not time out merely because
// it met another, but neither may it hang if that one has been stopped.
constexpr uint64_t brief_lock(uint64_t ns) {
    constexpr uint64_t least = 200'000'000;
    return ns < least ? least : ns;
}

template <class Backend, class Platform>
class Tally {
public:
    Tally(TallyState* state, Backend memory, Platform platform)
        : state_(state), memory_(memory), platform_(platform) {}

    Word count() { return read() & count_mask; }

    // The count of a tally that only rises, but no more than 1 above `used` while others wait for
    // their turns.
    Word within_turn(Word used) {
        const Word seen = read();
        const bool capped = (seen & queued) != 0 && ((seen - used) & count_mask) != 0;
        return (capped ? used + 1 : seen) & count_mask;
    }

    // Whether it has risen above `used`, and nobody waits for a turn.
    bool is_open_beyond(Word used) {
        const Word seen = read();
        return (seen & queued) == 0 && ((seen - used) & count_mask) != 0;
    }

    // Replaces the count by `next(count)`, and returns what it was. Releases. It then touches the
    // tally no more, except by address.
    template <class Next>
    Word change(Next next) {
        for (;;) {
            const Word seen = read();
            const Turn turn = (seen & sleepers) != 0 ? platform_.next_turn(&state_->label) : Turn{};
            if (memory_.cas(&state_->word, seen,
                            (seen & queued) | (next(seen & count_mask) & count_mask))) {
                if (Platform::cores_die && (seen & sleepers) != 0) {
                    // Pairs with the sleep in await_turn().
                    wake_next(platform_, &state_->word, turn);
                }
                return seen & count_mask;
            }
        }
    }

    void advance() {
        change([](Word count) { return count + 1; });
    }

    void nudge() {
        change([](Word count) { return count; });
    }

    // Takes 1 from the count, which can satisfy no waiter. False if it was 0. Acquires.
    bool decrement() {
        for (Word seen = read(); (seen & count_mask) != 0; seen = read()) {
            if (memory_.cas(&state_->word, seen, seen - 1)) {
                return true;
            }
        }
        return false;
    }

    // The uncontended paths alone. False says nothing about the count.

    bool increment_fast() {
        const Word seen = read();
        return seen < count_mask && memory_.cas(&state_->word, seen, seen + 1);
    }

    bool decrement_fast() {
        const Word seen = read();
        return seen - 1 < count_mask && memory_.cas(&state_->word, seen, seen - 1);
    }

    // Returns the first result of `take()` other than `again`, or ETIMEDOUT.
    //
    // `supply(count, thorough)` says how much there is to have. It may be wrong while a change of
    // the count is on its way. With `thorough` it includes what the dead have left behind.
    template <class Supply, class Take>
    int await(Awaited what, uint64_t ns, const Supply& supply, const Take& take) {
        const int result = try_now(ns, supply, take);
        return result != again ? result : await_slowly(what, ns, supply, take);
    }

    // The same, as far as it needs no wait; otherwise `again`.
    template <class Supply, class Take>
    [[gnu::always_inline]] int try_now(uint64_t ns, const Supply& supply, const Take& take) {
        const Word seen = read();
        const bool open = (seen & queued) == 0 && supply(seen & count_mask, false) != 0;
        const int result = open ? take() : again;
        if (result != again) {
            return result;
        }
        return ns == 0 && supply(seen & count_mask, true) == 0 && is_still(seen) ? ETIMEDOUT
                                                                                 : again;
    }

    // The same as one part of a longer wait, whose age gives the caller its place on the list.
    template <class Wait, class Supply, class Take>
    [[gnu::always_inline]] int await_during(Wait& wait, const Supply& supply, const Take& take) {
        bool has_duty = false;
        const int result = await_turn(wait, supply, take, has_duty);
        if (Platform::cores_die) {
            wait.leave_list();
            set_flags(has_duty);
        }
        if (has_duty && supply(count(), false) != 0) {
            nudge();
        }
        return result;
    }

    // Sleeps until `ready()`. It takes nothing and has no turn, so it leaves by waking everybody.
    template <class Wait, class Ready>
    void watch(Wait& wait, const Ready& ready) {
        bool has_duty = false;
        while (!ready()) {
            const Word seen = read();
            if (memory_.cas(&state_->word, seen, seen | sleepers)) {
                has_duty = true;
                if (ready()) {
                    break;
                }
                wait.sleep(&state_->word, seen | sleepers);
            }
        }
        if (has_duty) {
            for (Word seen = read(); !memory_.cas(&state_->word, seen, seen & ~sleepers);) {
                seen = read();
            }
            // Pairs with the sleeps here and in await_turn(). Each raises the flag again itself.
            platform_.wake_all(&state_->word);
        }
    }

    // Whether one of `supply` is left for the caller, once those ahead of it have had theirs.
    template <class Wait>
    bool is_due(Wait& wait, Word supply) {
        return is_due(wait, supply, read());
    }

private:
    static constexpr Word sleepers = MutexState::sleepers;
    static constexpr Word queued = MutexState::queued;
    static constexpr Word count_mask = TallyState::count_mask;

    Word read() { return Words(memory_).get(state_->word); }

    // A supply of 0 may have been worked out from a count that was out of date.
    bool is_still(Word seen) { return count() == (seen & count_mask); }

    template <class Wait>
    bool is_due(Wait& wait, Word supply, Word seen) {
        return supply != 0 &&
               ((seen & queued) == 0 || wait.my_turn(&state_->label, &state_->word, supply));
    }

    template <class Supply, class Take>
    [[gnu::noinline]] int await_slowly(Awaited what, uint64_t ns, const Supply& supply,
                                       const Take& take) {
        auto wait = platform_.wait(what, ns);
        return await_during(wait, supply, take);
    }

    template <class Wait, class Supply, class Take>
    int await_turn(Wait& wait, const Supply& supply, const Take& take, bool& has_duty) {
        for (;;) {
            const Word seen = read();
            const bool expired = wait.expired();
            Word there = supply(seen & count_mask, false);
            if (there == 0 && !expired && wait.spin()) {
                continue;
            }
            there = Platform::cores_die ? supply(seen & count_mask, true) : there;
            if (is_due(wait, there, seen)) {
                if (const int result = take(); result != again) {
                    return result;
                }
            } else if (expired) {
                if (there != 0 || is_still(seen)) {
                    return ETIMEDOUT;
                }
            } else if (Platform::cores_die &&
                       memory_.cas(&state_->word, seen, seen | sleepers | queued)) {
                has_duty = true;
                // What is due to another is worth only a nap: that core may be stopped or dead.
                const Length length = there != 0 ? Length::nap : Length::full;
                const Word flagged = seen | sleepers | queued;
                if (there != 0 || supply(seen & count_mask, true) == 0) {
                    wait.sleep_listed(&state_->label, &state_->word, flagged, length);
                }
            }
        }
    }

    // As a waiter leaves.
    void set_flags(bool has_duty) {
        for (Word seen = read(); has_duty || (seen & queued) != 0; seen = read()) {
            const bool in_order = platform_.next_turn(&state_->label).in_order != 0;
            const Word next =
                (seen & ~queued) | (in_order ? queued : 0) | (has_duty ? sleepers : 0);
            if (next == seen || memory_.cas(&state_->word, seen, next)) {
                return;
            }
        }
    }

    TallyState* state_;
    [[no_unique_address]] Backend memory_;
    [[no_unique_address]] Platform platform_;
};

}  // namespace xmp::core
