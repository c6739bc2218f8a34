// One blocking call on Linux: its deadline, and its sleeps, which a watched core's death also ends.
#pragma once

#include "linux/cores/threads.hpp"
#include "linux/system/futex.hpp"
#include "linux/system/sanitizer.hpp"
#include "lookouts.hpp"
#include "spinner.hpp"
#include "wait_list.hpp"

namespace xmp::os {

// Lands a simulated cache's posted writes, as the time that a system call takes would on a chip.
inline void land_stores(const LocalCore& core) {
    if (core.emulated.cache != nullptr) {
        core.emulated.cache->complete();
    }
}

// The address by which the kernel knows a word. Posted writes land first.
inline const Word* for_kernel(const LocalCore& core, const Word* word) {
    land_stores(core);
    const sim::Cache* cache = core.emulated.cache;
    return cache != nullptr && cache->covers(word) ? cache->in_memory(word) : word;
}

// Whatever a dead core did comes before what is done by a core that knows it to be dead.
inline bool is_alive(const LocalCore& asker, Identity other) {
    if (other == asker.identity || asker.segment->cores.alive(other)) {
        return true;
    }
    sanitizer::acquire(&threads::endings);
    return false;
}

// Implements the WAIT of core/contract.hpp.
class Wait {
public:
    // A single try needs no clock, and teaches nothing about spinning.
    // NOLINTNEXTLINE(*-member-init): watched_ is filled as it is used
    Wait(LocalCore& core, core::Awaited awaited, uint64_t ns) : core_(core), awaited_(awaited) {
        if (ns != 0) {
            begin(ns);
        }
    }

    Wait(const Wait&) = delete;
    Wait& operator=(const Wait&) = delete;
    ~Wait() {
        if (deadline_ != 0) {
            end();
        }
    }

    bool expired() const { return clock_ >= deadline_; }
    bool starving() const { return clock_ - start_ >= starvation; }
    bool is_idle() const { return clock_ - stirred_ >= lookouts::time_before_rest(*core_.segment); }
    bool my_turn(Word* label, const Word* word, Word supply);
    uint64_t left() const {
        return deadline_ == core::forever ? deadline_ : deadline_ - std::min(clock_, deadline_);
    }
    bool any_died_since(Word deaths) const;
    void linger();

    void leave_list() {
        if (list_ != nullptr) {
            step_out();
        }
    }

    // The default suits a condition: one other core is needed.
    bool spin(core::Attendance attendance = {nullptr, 1, 2}) {
        watched_count_ = 0;  // each look at the object starts a new list
        return for_mutex() ? mutex_spinner_.spin(clock_) : peer_spinner_.spin(clock_, attendance);
    }

    bool watch(Identity other);
    core::Woke sleep(const Word* word, Word seen, core::Length length = core::Length::full);
    core::Woke nap(const Word* word, Word seen) { return sleep(word, seen, core::Length::nap); }
    core::Woke sleep_listed(Word* label, const Word* word, Word seen, core::Length length);
    core::Woke sleep(core::MutexState* mutex, Word seen, core::Length length);

private:
    using Watched = lookouts::Guard;

    // A mutex's waiter watches one core, so only a barrier's can fill the kernel's list. The
    // timer finds the deaths of any more.
    static constexpr size_t most_watched = futex::most_waiters - 1;

    void begin(uint64_t ns);
    void end();
    void step_out();
    uint64_t since(const Word* label) const {
        return label == resumed_.label ? resumed_.since : start_;
    }
    bool checks_in() const {
        return awaited_ == core::Awaited::barrier || awaited_ == core::Awaited::condition;
    }
    bool for_mutex() const { return awaited_ == core::Awaited::mutex; }
    core::Woke sleep_on_list(Word* label, std::span<const futex::Waiter> words,
                             core::Length length);
    const Word* note_sleep(const Word* label, core::Length length);
    core::Woke sleep_on(std::span<const futex::Waiter> words, core::Length length,
                        const Word* resting_at, uint64_t extra = 0);
    std::optional<core::Woke> doze(std::span<const futex::Waiter> words, const Word* label);
    futex::Waiter* add_lives(futex::Waiter* end, std::span<const Watched> watched) const;
    void spread_deaths(std::span<const Watched> watched) const;
    void spread_death(Identity dead) const;

    LocalCore& core_;
    uint64_t start_ = 0;
    uint64_t clock_ = 0;  // as last read
    uint64_t deadline_ = 0;
    uint64_t stirred_ = 0;  // when the object last had news for it
    bool roused_ = false;   // a wake-up that was meant for all dozers ended its last sleep
    core::Awaited awaited_;
    const Word* list_ = nullptr;  // the label of the object on whose list it stands
    Word rivals_ = 0;             // to whom it has just had to give way
    bool woken_ = false;          // its last sleep took a wake-up
    Habits::Lapsed resumed_;      // the wait that this one carries on
    MutexSpinner mutex_spinner_{core_};
    PeerSpinner peer_spinner_{core_.habits.peers};
    size_t watched_count_ = 0;
    Watched watched_[most_watched];
};

}  // namespace xmp::os
