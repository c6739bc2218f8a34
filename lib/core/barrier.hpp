// The reusable barrier. Its whole state is one word. From the low bits up:
//
//   sleepers  Somebody may be asleep, so whoever ends the round must wake all.
//   broken    A member died. From then on only reset() changes the word.
//   epoch     Counts resets, modulo 64.
//   arrivals  Cores waiting in this round, in as few bits as the count needs.
//   round     The other bits, at least 12.
//
// Invariants:
//   1. Every change is one cas(), so no death leaves one half made, and nothing is written back.
//   2. A round ends in one of two ways: the last arrival completes it, or it is broken. No round
//      completes if a member was dead before the last arrival began.
//   3. Before reset() ends an epoch it files the broken word under `endings`. That tells a waiter
//      who slept through the reset whether its own round was the one that broke.
//   4. A core is checked in from before it arrives until it has last touched the barrier.
//
// The epoch and the round wrap, so each has a count of laps for waiters that stand still.
#pragma once

#include <errno.h>

#include "laps.hpp"
#include "roster.hpp"

namespace xmp::core {

struct BarrierState {
    // These four never change, and share a line even where lines are 16 bytes.
    alignas(line_size) Word tag;
    Word count;
    Word round_unit;  // the lowest bit of `round`
    Word id;          // names this barrier in the roster
    Word roster_span;
    Word endings[4];
    Word round_laps;
    Word epoch_laps;
    Word label;  // the platform's
    Word reserved[4];
    alignas(line_size) Word word;

    static constexpr Word sleepers = 1;
    static constexpr Word broken = 2;
    static constexpr Word epoch_unit = 4;
    static constexpr Word arrival_unit = 256;
    static constexpr Word epoch_mask = arrival_unit - epoch_unit;
    static constexpr Word most_cores = 4096;
};
// NOLINTNEXTLINE(bugprone-branch-clone): the two are equal only with 64-byte lines
static_assert(offsetof(BarrierState, word) == (line_size < 64 ? 64 : line_size));
static_assert(sizeof(BarrierState) == offsetof(BarrierState, word) + line_size);

inline constexpr int serial = -1;

template <class Backend, class Platform>
class Barrier {
public:
    Barrier(BarrierState* state, Backend memory, Platform platform)
        : state_(state),
          memory_(memory),
          platform_(platform),
          count_(load_fresh(memory, &state->count)),
          round_unit_(memory.load(&state->round_unit)) {}

    static void init(BarrierState* state, Backend memory, Word tag, Word count, Word id) {
        Word round_unit = arrival_unit;
        while (round_unit < count * arrival_unit) {
            round_unit *= 2;
        }
        clear(memory, state, tag);
        memory.store(&state->count, count);
        memory.store(&state->round_unit, round_unit);
        memory.store(&state->id, id);
        write_back(memory, state, sizeof *state);
    }

    // `serial`, 0, ETIMEDOUT or EOWNERDEAD.
    int wait(uint64_t ns) {
        const int result = arrive(ns);
        // Pairs with presence() in destroy().
        platform_.check_out();
        return result;
    }

    int join() {
        const int result = roster().join();
        // Pairs with the fence in await_round(): either this core sees the flag, or the sleeper
        // sees the seat.
        memory_.fence();
        // Those who are asleep do not watch this core yet.
        for (Word seen = read(); (seen & sleepers) != 0 && !announce(seen, seen);) {
            seen = read();
        }
        return result;
    }

    int leave() { return roster().leave(); }

    void reset() {
        Word seen = read();
        for (; (seen & broken) == 0; seen = read()) {
            if (dead_member() == 0) {
                return;
            }
            announce(seen, seen | broken);
        }
        // Each step first checks that no other core has finished this reset.
        Word* ending = ending_of(seen);
        for (;;) {
            const auto dead = find_dead();
            const Word filed = load_fresh(memory_, ending);
            if (read() != seen) {
                return;
            }
            if (dead.core != 0) {
                roster().remove(dead);
            } else if (filed != seen) {
                memory_.cas(ending, filed, seen);
            } else if (next_round(seen, epoch(seen + epoch_unit))) {
                return;
            }
        }
    }

    // 0 if there is none.
    Identity dead_member() {
        if constexpr (Platform::cores_die) {
            return find_dead().core;
        }
        return 0;
    }

    // Returns 0 once no living core is in the barrier and its seats are free, or EBUSY.
    int destroy() {
        for (auto wait = platform_.wait(Awaited::barrier, forever);; wait.linger()) {
            const Word seen = read();
            const Presence presence = platform_.presence(&state_->label, round(~Word{0}), seen);
            if (presence == Presence::nobody) {
                roster().disband();
                return 0;
            }
            if (presence == Presence::waiting && (seen & broken) == 0) {
                return EBUSY;
            }
        }
    }

private:
    static constexpr Word sleepers = BarrierState::sleepers;
    static constexpr Word broken = BarrierState::broken;
    static constexpr Word epoch_unit = BarrierState::epoch_unit;
    static constexpr Word arrival_unit = BarrierState::arrival_unit;

    static Word epoch(Word word) { return word & BarrierState::epoch_mask; }
    Word arrivals(Word word) const { return (word & (round_unit_ - 1)) / arrival_unit; }
    Word round(Word word) const { return word & ~(round_unit_ - 1); }

    Word* ending_of(Word word) {
        return &state_->endings[epoch(word) / epoch_unit % (sizeof state_->endings / sizeof(Word))];
    }

    Word read() { return load_fresh(memory_, &state_->word); }

    Laps<Backend> round_laps() { return {&state_->round_laps, 30, memory_}; }
    Laps<Backend> epoch_laps() { return {&state_->epoch_laps, 6, memory_}; }

    // Where cores do not die they do not stand still either, and laps are not counted.
    static Word mark(Laps<Backend> laps) { return Platform::cores_die ? laps.mark() : 0; }

    Roster<Backend, Platform> roster() {
        return {memory_.load(&state_->id), &state_->roster_span, memory_, platform_};
    }

    auto find_dead() {
        return roster().find([&](Identity core) { return !platform_.alive(core); });
    }

    // Makes a change that sleepers must hear of.
    bool announce(Word seen, Word next) {
        if (!memory_.cas(&state_->word, seen, next & ~sleepers)) {
            return false;
        }
        if ((seen & sleepers) != 0) {
            // Pairs with the sleep in await_round().
            platform_.wake_all(&state_->word);
        }
        return true;
    }

    bool next_round(Word seen, Word next_epoch) {
        const Word next = (round(seen) + round_unit_) | next_epoch;
        if constexpr (Platform::cores_die) {
            round_laps().count(seen, next, [&] { return read(); });
            epoch_laps().count(seen, next, [&] { return read(); });
        }
        return announce(seen, next);
    }

    int arrive(uint64_t ns) {
        for (;;) {
            // Taken too early, this mark can only make a complete round seem broken.
            const Word epoch_mark = mark(epoch_laps());
            const Word seen = read();
            if ((seen & broken) != 0) {
                return EOWNERDEAD;
            }
            // Pairs with presence() in destroy().
            platform_.check_in(&state_->label, seen);
            if (arrivals(seen) + 1 < count_) {
                if (memory_.cas(&state_->word, seen, seen + arrival_unit)) {
                    return await_round(seen, epoch_mark, ns);
                }
            } else if (dead_member() != 0) {
                announce(seen, seen | broken);
            } else if (next_round(seen, epoch(seen))) {
                return serial;
            }
        }
    }

    int await_round(Word entered, Word epoch_mark, uint64_t ns) {
        // After the arrival: taken too early, this mark could end the wait too soon.
        const Word round_mark = mark(round_laps());
        auto wait = platform_.wait(Awaited::barrier, ns);
        // Watching the members is dear. The first two arrivals do it for all, and for each other.
        // In case both go, the rest take turns once the wait has proved long: the later, the fewer.
        // An idle one may be looking for all.
        const Word rest = arrivals(entered) < 512 ? arrivals(entered) / 64 : 7;
        Word sleeps_off_watch = arrivals(entered) < 2 ? 0 : rest + 1;
        for (Word seen = entered + arrival_unit;; seen = read()) {
            if (round(seen) != round(entered)) {
                return outcome(entered, epoch_mark, seen);
            }
            if ((seen & broken) != 0) {
                return EOWNERDEAD;
            }
            const bool expired = wait.expired();
            if (!expired && wait.spin(Attendance{&state_->word, count_ - arrivals(seen), count_})) {
                continue;
            }
            if (Platform::cores_die && round_laps().far_since(round_mark)) {
                return outcome(entered, epoch_mark, read());
            }
            if (!expired && (seen & sleepers) == 0) {
                memory_.cas(&state_->word, seen, seen | sleepers);
                // Pairs with the fence in join(): the flag comes before the look at the roster.
                memory_.fence();
            } else if ((sleeps_off_watch == 0 || expired || wait.is_idle()) &&
                       !watch_members(wait)) {
                announce(seen, seen | broken);
            } else if (!expired) {
                if (wait.sleep(&state_->word, seen) != Woke::by_wake) {
                    sleeps_off_watch = sleeps_off_watch == 0 ? rest : sleeps_off_watch - 1;
                }
            } else if (memory_.cas(&state_->word, seen, seen - arrival_unit)) {
                return ETIMEDOUT;
            }
        }
    }

    // How the round that this core entered, which is over, has ended. If the ending has been
    // overwritten it counts as broken: a core must never pass a round that others did not reach.
    int outcome(Word entered, Word epoch_mark, Word now) {
        if (!Platform::cores_die) {
            return 0;
        }
        if (epoch(now) != epoch(entered)) {
            const Word ending = load_fresh(memory_, ending_of(entered));
            if (epoch(ending) != epoch(entered) || round(ending) == round(entered)) {
                return EOWNERDEAD;
            }
        }
        return epoch_laps().far_since(epoch_mark) ? EOWNERDEAD : 0;
    }

    // False if one of them is dead.
    template <class Wait>
    bool watch_members(Wait& wait) {
        if constexpr (Platform::cores_die) {
            return roster().find([&](Identity core) { return !wait.watch(core); }).core == 0;
        }
        return true;
    }

    BarrierState* state_;
    [[no_unique_address]] Backend memory_;
    [[no_unique_address]] Platform platform_;
    Word count_;
    Word round_unit_;
};

}  // namespace xmp::core
