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

// No lingering takes longer, nor any nap but one that is far back on a list.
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
    start_ = clock_ = stirred_ = now();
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
    if (core_.resting.label != nullptr && core_.resting.label == for_kernel(core_, list_)) {
        lookouts::leave(core_);
    }
    WaitList(core_).leave();
    if (expired() && deadline_ - start_ >= long_step) {
        core_.habits.lapsed = {list_, since(list_), clock_};
    }
    convoy::note_wait(core_, std::exchange(list_, nullptr), start_);
}

void Wait::end() {
    leave_list();
    if (const Word* label = core_.resting.label; label != nullptr && checks_in()) {
        lookouts::leave(core_);
        // Whatever it has found ends the others' waits too.
        if (awaited_ == core::Awaited::condition && !expired() && !roused_ && stirred_ != clock_) {
            lookouts::rouse(label);
        }
    }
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
    rivals_ = WaitList(core_).rivals(label, for_kernel(core_, word), supply, age,
                                     woken_ || core_.resting.label != nullptr);
    return rivals_ == 0;
}

// The kernel's marks are cheap to read, so a waiter that has slept reads them all, unless another
// has in this millisecond. In each quarter of a second, one waiter asks the second witness for all.
// One that has no descriptor may miss a death, so it does not stand in for the rest.
bool Wait::any_died_since(Word deaths) const {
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
    const Word* resting_at = note_sleep(checks_in() ? core_.checked_in : nullptr, length);
    post(core_.slot->wait.since, start_);
    const futex::Waiter words[] = {futex::Waiter::on(for_kernel(core_, word), seen)};
    return sleep_on(words, length, resting_at);
}

Woke Wait::sleep(core::MutexState* mutex, Word seen, Length length) {
    const futex::Waiter words[] = {
        futex::Waiter::on(for_kernel(core_, &mutex->word), seen),
        futex::Waiter::on(for_kernel(core_, &mutex->watcher_queue), 0),
        futex::Waiter::on(&core_.slot->wait.bell, WaitList::heeded),
    };
    return sleep_on_list(&mutex->label, words, length);
}

Woke Wait::sleep_listed(Word* label, const Word* word, Word seen, Length length) {
    const futex::Waiter words[] = {
        futex::Waiter::on(for_kernel(core_, word), seen),
        futex::Waiter::on(&core_.slot->wait.bell, WaitList::heeded),
    };
    return sleep_on_list(label, words, length);
}

Woke Wait::sleep_on_list(Word* label, std::span<const futex::Waiter> words, Length length) {
    const Word* resting_at = note_sleep(label, length);
    const bool far_back = rivals_ >= WaitList::far_back && core_.resting.label == nullptr;
    const uint64_t extra = length == Length::nap && far_back ? further_nap : 0;
    WaitList(core_).join(label, since(label), clock_ + extra);
    list_ = label;
    const Woke woke = sleep_on(words, length, resting_at, extra);
    post(core_.slot->wait.bell, WaitList::awake);
    return woke;
}

// Gives the kernel's address of the label if the core is to rest in this sleep, and otherwise null.
// A lookout stays one through a nap, as it may be the only waiter that knows of the news.
const Word* Wait::note_sleep(const Word* label, Length length) {
    if (length == Length::nap && (core_.resting.label == nullptr || core_.resting.dozes)) {
        stirred_ = clock_;
    }
    const Word* place = label != nullptr && is_idle() ? for_kernel(core_, label) : nullptr;
    if (core_.resting.label != nullptr && core_.resting.label != place) {
        lookouts::leave(core_);
    }
    if (core_.resting.label == nullptr) {
        post(core_.slot->wait.awaited, static_cast<Word>(awaited_));
    }
    return length == Length::full && futex::heeds_many() ? place : nullptr;
}

Woke Wait::sleep_on(std::span<const futex::Waiter> words, Length length, const Word* resting_at,
                    uint64_t extra) {
    if (const auto woke = resting_at != nullptr ? doze(words, resting_at) : std::nullopt) {
        return *woke;
    }
    futex::Waiter all[futex::most_waiters];
    const bool expects_quick_round =
        awaited_ == core::Awaited::barrier && watched_count_ > 1 &&
        std::max(core_.habits.peers.last_barrier_wait, clock_ - start_) < quick_round;
    const std::span watched(watched_, expects_quick_round ? 0 : watched_count_);
    watched_count_ = 0;
    futex::Waiter* end = add_lives(std::copy(words.begin(), words.end(), all), watched);

    // Naps lengthen down the list, or a long one would keep the processors busy with them.
    const uint64_t nap = nap_length * std::max<Word>(std::exchange(rivals_, 0), 1);
    const uint64_t whole = length == Length::nap ? now() + std::min(nap, longest_nap) + extra
                                                 : clock_ + core_.segment->time_between_looks;
    // A waiter ahead of this one may take the only wake-up and then stall. So a listed waiter gets
    // up once, when it begins to starve, to raise the flag itself.
    const bool will_starve = list_ != nullptr && length == Length::full && !starving();
    const uint64_t until = std::min(deadline_, will_starve           ? start_ + starvation
                                               : expects_quick_round ? start_ + quick_round
                                                                     : whole);
    const Woke woke = futex::sleep({all, end}, until);
    clock_ = now();
    woken_ = woke == Woke::by_wake;
    roused_ = false;
    if (woken_) {
        stirred_ = clock_;
        mutex_spinner_.restart(clock_);
        spread_deaths(watched);
    }
    return woke == Woke::by_time && until < whole ? Woke::early : woke;
}

// Gives nothing if the core must be a lookout.
std::optional<Woke> Wait::doze(std::span<const futex::Waiter> words, const Word* label) {
    const lookouts::Doze plan = lookouts::rest(core_, label, clock_);
    if (plan.guard_count == 0) {
        return std::nullopt;
    }
    // A barrier's members are left to the lookouts.
    const std::span watched(watched_, watched_count_ == 1 ? 1 : 0);
    const std::span guards(plan.guards, plan.guard_count);
    futex::Waiter all[futex::most_waiters];
    futex::Waiter* const plans_end =
        std::copy_n(plan.words, plan.word_count, add_lives(all, guards));
    // Of several wake-ups, the kernel names the last in the list.
    futex::Waiter* end = std::copy(words.begin(), words.end(), add_lives(plans_end, watched));
    size_t index = 0;
    const std::optional<Woke> woke =
        futex::sleep_on_all({all, end}, std::min(deadline_, clock_ + plan.length), index);
    if (!woke) {
        lookouts::leave(core_);
        return woke;
    }
    clock_ = now();
    watched_count_ = 0;
    const futex::Waiter* by = *woke == Woke::by_wake ? all + index : nullptr;
    woken_ = by != nullptr && by >= plans_end;
    roused_ = by == plans_end - 1;
    if (by != nullptr) {
        spread_deaths(guards);
        spread_deaths(watched);
    }
    if (woken_) {
        stirred_ = clock_;
        mutex_spinner_.restart(clock_);
    }
    return woken_ ? Woke::by_wake : Woke::early;
}

futex::Waiter* Wait::add_lives(futex::Waiter* end, std::span<const Watched> watched) const {
    return std::transform(watched.begin(), watched.end(), end, [&](const Watched& other) {
        return futex::Waiter::on(&core_.segment->cores.slot_of(other.core)->life.futex,
                                 other.pulse);
    });
}

void Wait::spread_deaths(std::span<const Watched> watched) const {
    for (const Watched& other : watched) {
        if (core_.segment->cores.pulse(other.core) == 0) {
            spread_death(other.core);
        }
    }
}

// The kernel wakes only one of those who watch a core that dies. That one wakes the rest.
void Wait::spread_death(Identity dead) const {
    if (const Slot* slot = core_.segment->cores.slot_of(dead)) {
        futex::wake(&slot->life.futex, futex::everyone);
    }
}

}  // namespace xmp::os
