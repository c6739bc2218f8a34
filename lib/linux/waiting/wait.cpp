#include "wait.hpp"

#include <algorithm>

#include "convoy.hpp"
#include "linux/system/quiet.hpp"

namespace xmp::os {
namespace {

using core::Length;
using core::Woke;

// Thousands of times as long as a store takes to leave a store buffer.
constexpr uint64_t nap_length = millisecond;

// No lingering takes longer, nor any nap but one that is far back in a line.
constexpr uint64_t longest_nap = 45 * millisecond;

// Thousands of waiters that each woke so often would leave no time for those whose turn it is. So
// those far back nap longer, and date their heartbeats ahead in order to keep their places.
constexpr uint64_t further_nap = 125 * millisecond;

// To watch a core costs a good part of what it costs to sleep. So a core whose last wait at a
// barrier was shorter than this watches no group until its next has lasted as long.
constexpr uint64_t quick_round = 5 * millisecond;

// A core that waits in steps, so as to hear of signals, keeps its turn if they are this long and it
// is away for no longer between them.
constexpr uint64_t long_step = 20 * millisecond;

}  // namespace

void Wait::begin(uint64_t ns) {
    start_ = clock_ = now();
    if (Habits::Lapsed& lapsed = core_.habits.lapsed; lapsed.label != nullptr) {
        resumed_ = start_ - lapsed.end <= long_step ? lapsed : resumed_;
        lapsed.label = nullptr;
    }
    deadline_ = start_ + std::min(ns, core::forever - start_);
    if (for_mutex()) {
        mutex_spinner_.begin(clock_);
    } else {
        peer_spinner_.begin(clock_, core_.segment->on_host<YieldBan>(Layout::yield_ban), awaited_);
    }
}

void Wait::step_out() {
    Line(core_).leave();
    if (expired() && deadline_ - start_ >= long_step) {
        core_.habits.lapsed = {line_, since(line_), clock_};
    }
    convoy::note_wait(core_, std::exchange(line_, nullptr), start_);
}

void Wait::end() {
    leave_line();
    if (awaited_ == core::Awaited::reader) {
        check_out(core_);
    } else if (awaited_ == core::Awaited::barrier) {
        core_.habits.peers.last_barrier_wait = clock_ - start_;
    }
    if (for_mutex()) {
        mutex_spinner_.end(clock_);
    } else {
        peer_spinner_.end();
    }
}

bool Wait::my_turn(Word* label, const Word* word, Word supply) {
    const uint64_t age = start_ != 0 ? since(label) : core::forever;
    rivals_ = Line(core_).rivals(label, for_kernel(core_, word), supply, age, woken_);
    return rivals_ == 0;
}

// The kernel's marks are cheap to read, so a waiter that has slept reads them all, unless another
// has in this millisecond. In each quarter of a second, one waiter asks the second witness for all.
// One that has no descriptor may miss a death, so it does not stand in for the rest.
bool Wait::bereaved(Word deaths) const {
    const CoreTable& cores = core_.segment->cores;
    const auto moment = static_cast<Word>(clock_ >> 20);
    if (clock_ - start_ >= millisecond && peek(cores.census().glanced) != moment) {
        cores.count_deaths(/*thorough=*/false);
        post(cores.census().glanced, moment);
    }
    const auto period = static_cast<Word>(clock_ >> 28);
    Word& swept = cores.census().swept;
    Word& last_search = core_.habits.conditions.last_search;
    if (peek(swept) != period && std::exchange(last_search, period) != period) {
        const Quiet quiet;
        if (core_.segment->file.descriptor() >= 0) {
            post(swept, period);
        }
        cores.count_deaths(/*thorough=*/true);
    }
    return peek(cores.census().deaths) != deaths;
}

void Wait::linger() {
    if (!spin()) {
        futex::sleep_until(clock_ + std::min((clock_ - start_) / 4 + microsecond, longest_nap));
        clock_ = now();
    }
}

bool Wait::watch(Identity other) {
    if (other == core_.identity) {
        return true;
    }
    const Word pulse = core_.segment->cores.pulse(other);
    if (!is_alive(core_, other)) {
        spread_death(other);
        return false;
    }
    if (watched_count_ < most_watched) {
        watched_[watched_count_++] = {other, pulse};
    }
    return true;
}

Woke Wait::sleep(const Word* word, Word seen, Length length) {
    // Only xmpctl wants to know which reader a writer waits for.
    const uint64_t offset = core_.segment->offset_of(word);
    if (awaited_ == core::Awaited::reader && offset < core_.segment->layout.total) {
        post(core_.slot->wait.object, offset);
    }
    post(core_.slot->wait.awaited, static_cast<Word>(awaited_));
    post(core_.slot->wait.since, start_);
    const futex::Waiter words[] = {futex::Waiter::on(for_kernel(core_, word), seen)};
    return sleep_on(words, length);
}

Woke Wait::sleep(core::MutexState* mutex, Word seen, Length length) {
    const futex::Waiter words[] = {
        futex::Waiter::on(for_kernel(core_, &mutex->word), seen),
        futex::Waiter::on(for_kernel(core_, &mutex->watcher_queue), 0),
        futex::Waiter::on(&core_.slot->wait.bell, Line::heeded),
    };
    return stand_in_line(&mutex->label, words, length);
}

Woke Wait::sleep_in_line(Word* label, const Word* word, Word seen, Length length) {
    const futex::Waiter words[] = {
        futex::Waiter::on(for_kernel(core_, word), seen),
        futex::Waiter::on(&core_.slot->wait.bell, Line::heeded),
    };
    return stand_in_line(label, words, length);
}

Woke Wait::stand_in_line(Word* label, std::span<const futex::Waiter> words, Length length) {
    post(core_.slot->wait.awaited, static_cast<Word>(awaited_));
    const uint64_t extra = length == Length::nap && rivals_ >= Line::far_back ? further_nap : 0;
    Line(core_).stand(label, since(label), clock_ + extra);
    line_ = label;
    const Woke woke = sleep_on(words, length, extra);
    post(core_.slot->wait.bell, Line::awake);
    return woke;
}

Woke Wait::sleep_on(std::span<const futex::Waiter> words, Length length, uint64_t extra) {
    const CoreTable& cores = core_.segment->cores;
    futex::Waiter all[futex::most_waiters];
    futex::Waiter* end = std::copy(words.begin(), words.end(), all);
    const bool hopeful =
        awaited_ == core::Awaited::barrier && watched_count_ > 1 &&
        std::max(core_.habits.peers.last_barrier_wait, clock_ - start_) < quick_round;
    const std::span watched(watched_, hopeful ? 0 : watched_count_);
    watched_count_ = 0;
    for (const Watched& other : watched) {
        *end++ = futex::Waiter::on(&cores.slot_of(other.core)->life.futex, other.pulse);
    }

    // Naps lengthen down the line, or a long one would keep the processors busy with them.
    const uint64_t nap = nap_length * std::max<Word>(std::exchange(rivals_, 0), 1);
    const uint64_t whole = now() + (length == Length::nap ? std::min(nap, longest_nap) + extra
                                                          : core_.segment->time_between_looks);
    // A waiter ahead of this one may take the only wake-up and then stall. So a waiter in line gets
    // up once, when it begins to starve, to raise the flag itself.
    const bool will_starve = line_ != nullptr && length == Length::full && !starving();
    const uint64_t until = std::min(deadline_, will_starve ? start_ + starvation
                                               : hopeful   ? start_ + quick_round
                                                           : whole);
    const Woke woke = futex::sleep({all, end}, until);
    clock_ = now();
    woken_ = woke == Woke::by_wake;
    if (woken_) {
        mutex_spinner_.restart(clock_);
        for (const Watched& other : watched) {
            if (cores.pulse(other.core) == 0) {
                spread_death(other.core);
            }
        }
    }
    return woke == Woke::by_time && until < whole ? Woke::early : woke;
}

// The kernel wakes only one of those who watch a core that dies. That one wakes the rest.
void Wait::spread_death(Identity dead) const {
    if (const Slot* slot = core_.segment->cores.slot_of(dead)) {
        futex::wake(&slot->life.futex, futex::everyone);
    }
}

}  // namespace xmp::os
