#include "wait.hpp"

#include <algorithm>

namespace xmp::os {
namespace {

using core::Length;
using core::Woke;

// Thousands of times as long as a store takes to leave a store buffer.
constexpr uint64_t nap = millisecond;

// Bounds the delay when a wake-up dies with a core, or a death goes unwatched.
constexpr uint64_t safety_net = 45 * millisecond;

constexpr uint64_t starvation = millisecond / 2;

}  // namespace

// NOLINTNEXTLINE(*-member-init): watched_ is filled as it is used
Wait::Wait(LocalCore& core, core::Awaited awaited, uint64_t ns)
    : core_(core),
      start_(ns == 0 ? 0 : now()),
      clock_(start_),
      deadline_(start_ + std::min(ns, core::forever - start_)),
      for_mutex_(awaited == core::Awaited::mutex) {
    if (expired()) {
        return;  // a single try, which needs no clock and teaches nothing
    }
    if (for_mutex_) {
        mutex_spinner_.begin(clock_);
    } else {
        peer_spinner_.begin(clock_, core.segment->on_host<YieldBan>(Layout::yield_ban));
    }
}

Wait::~Wait() {
    if (deadline_ == start_) {
        return;
    }
    if (for_mutex_) {
        mutex_spinner_.end(clock_);
    } else {
        peer_spinner_.end();
    }
}

bool Wait::starving() const {
    return clock_ - start_ >= starvation;
}

bool Wait::watch(Identity other) {
    if (other == core_.identity) {
        return true;
    }
    const Word pulse = core_.segment->cores.pulse(other);
    if (pulse == 0) {
        spread_death(other);
        return false;
    }
    if (watched_count_ < most_watched) {
        watched_[watched_count_++] = {other, pulse};
    }
    return true;
}

Woke Wait::sleep(const Word* word, Word seen) {
    const futex::Waiter words[] = {futex::Waiter::on(for_kernel(core_, word), seen)};
    return sleep_on(words, Length::full);
}

Woke Wait::sleep(const core::MutexState* mutex, Word seen, Length length, bool starved) {
    const futex::Waiter words[] = {
        futex::Waiter::on(for_kernel(core_, &mutex->word), seen),
        futex::Waiter::on(for_kernel(core_, &mutex->watcher_queue), 0),
        futex::Waiter::on(for_kernel(core_, &mutex->starving_queue), 0),
    };
    return sleep_on({words, starved ? 3U : 2U}, length);
}

Woke Wait::sleep_on(std::span<const futex::Waiter> words, Length length) {
    const CoreTable& cores = core_.segment->cores;
    futex::Waiter all[futex::most_waiters];
    futex::Waiter* end = std::copy(words.begin(), words.end(), all);
    const std::span watched(watched_, watched_count_);
    for (const Watched& other : watched) {
        *end++ = futex::Waiter::on(&cores.slot_of(other.core)->life.futex, other.pulse);
    }

    const uint64_t whole = now() + (length == Length::nap ? nap : safety_net);
    const Woke woke = futex::sleep({all, end}, std::min(whole, deadline_));
    clock_ = now();
    if (woke == Woke::by_wake) {
        mutex_spinner_.restart(clock_);
        for (const Watched& other : watched) {
            if (!cores.alive(other.core)) {
                spread_death(other.core);
            }
        }
    }
    return woke == Woke::by_time && deadline_ < whole ? Woke::early : woke;
}

// The kernel wakes only one of those who watch a core that dies. That one wakes the rest.
void Wait::spread_death(Identity dead) const {
    if (const Slot* slot = core_.segment->cores.slot_of(dead)) {
        futex::wake(&slot->life.futex, futex::everyone);
    }
}

}  // namespace xmp::os
