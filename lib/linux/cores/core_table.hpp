// The table of a segment's cores: who has which id, and who is alive.
//
// A core holds a robust mutex in its slot for its whole life, and the kernel marks that futex when
// the thread ends. No other core ever tries to lock it; they read it:
//
//   no thread id        The slot is free: never used, given back, or marked by the kernel.
//   thread id           The slot is taken, but its core is still arriving or has been retired.
//   thread id + waiters The core is alive. The bit makes the kernel wake a watcher at its death.
//
// A thread other than the first takes on the process id when it calls exec, so the kernel no longer
// knows the futex for its own. `exec_life`, a second robust mutex that holds the process id, is
// marked instead.
//
// If the kernel misses a death, whoever learns of it from the second witness buries the core: it
// sets a bit beside the slot's identity. That cannot hit a successor, as marking the futex could.
//
// An identity is a slot's index with a generation above it. Each claim starts a new generation
// before the slot shows any sign of life, so the identity of a dead core stays dead.
#pragma once

#include <linux/futex.h>

#include <span>

#include "backend/native.hpp"
#include "linux/system/clock.hpp"
#include "witness.hpp"

namespace xmp::os {

class CoreTable {
public:
    explicit CoreTable(const Segment& segment);

    // A new identity for the calling thread; 0 if the table is full. The process must be locked.
    Identity claim(bool robust) const;

    // The identity in whose name queues keep their reservations, so that version 1.1 never takes
    // one for a dead claimer's message. It has a slot for good, and no version ever finds it dead,
    // since those who bury a core leave out its flag. 0 until find_keeper() has found it.
    Identity keeper() const { return keeper_.load(std::memory_order_relaxed); }

    // With `make`, it gives the keeper a slot if it has none and one is free. The caller then holds
    // the directory's lock, and the process is locked.
    Identity find_keeper(bool make) const;

    // Makes a core dead. Any thread of its process may call this.
    void retire(Identity core) const;

    // The core is about to be retired in good order, which is not to count as a death.
    void excuse(Identity core) const { Native::cas(&slot_of(core)->uncounted, core, 0); }

    // Frees a retired core's slot. Only its own thread can, as the slot is on that thread's robust
    // list; the segment must stay mapped until then. The process must be locked.
    void give_back(Identity core, bool robust) const;

    // For a segment that is proved to have no user, as after a reboot.
    void bury_all() const;

    // Whether any core is not known to be dead. It writes nothing.
    bool any_alive() const;

    // Whether any slot may still be on a thread's robust list.
    bool any_taken() const;

    Witness& witness() const { return witness_; }
    Census& census() const { return *census_; }
    Word size() const { return count_; }
    Word used() const { return std::min(Native::load(&census_->slots_used), count_); }
    Word id_of(Identity core) const { return core & (generation_unit_ - 1); }

    // Null if there is no such id, as in a damaged word.
    Slot* slot(Word id) const { return id < count_ ? slots_ + id : nullptr; }
    Slot* slot_of(Identity core) const { return slot(id_of(core)); }

    // The core that the slot's newer fields describe; 0 if it has gone to another since.
    static Identity described_in(const Slot& slot) {
        const Identity core = Native::load(&slot.described);
        const bool current = Native::load(&slot.identity) == core &&
                             Native::load(&slot.described_tid) == Native::load(&slot.tid);
        return current ? core : 0;
    }

    // The value of a core's futex, to sleep on; 0 if the core is known to be dead.
    Word pulse(Identity core) const {
        const Slot* home = slot_of(core);
        if (home == nullptr) {
            return 0;
        }
        // The identity last: if a successor's futexes were read, so is its generation.
        const Word life = Native::load(&home->life.futex);
        const bool alive = (life & FUTEX_WAITERS) != 0 && is_held(*home, life) &&
                           Native::load(&home->identity) == core;
        return alive ? life : 0;
    }

    // Ends the period in which earlier answers are trusted. Whoever may be acting on a death that
    // it has learnt of elsewhere calls this: a replacement must not pass a barrier on the arrival
    // of the core that it replaces.
    void doubt_all() const { __atomic_add_fetch(&census_->doubts, 1, __ATOMIC_SEQ_CST); }

    // It also asks the second witness, unless some core has done so in this period of up to 34 ms.
    bool alive(Identity core) const {
        return pulse(core) != 0 &&
               (Native::load(&slot_of(core)->vouched) == period() || !bury_if_ended(core));
    }

    // It always asks, and writes nothing.
    bool surely_alive(Identity core) const {
        return pulse(core) != 0 && ask(core) != Verdict::ended;
    }

    // Of a core that is alive or has not been dead for long; otherwise 0.
    int pid_of(Identity core) const;

    // Adds the deaths that have not been counted yet to the census. With `thorough` it asks the
    // second witness too. A death may be counted twice, but is never lost.
    void count_deaths(bool thorough) const;

    // Whether a core of that version is alive. The answer may be 34 ms old.
    bool has_version_1_1() const;

    // As in core/contract.hpp. Unlike the count of deaths, it needs no help from a core that
    // closes.
    Word endings() const;

private:
    using Native = backend::Native;
    using Verdict = Witness::Verdict;

    Word period() const {
        return static_cast<Word>(roughly_now() >> 25) + Native::load(&census_->doubts);
    }

    static bool is_held(const Slot& slot, Word life) {
        return (life & FUTEX_TID_MASK) != 0 &&
               (Native::load(&slot.exec_life.futex) & FUTEX_OWNER_DIED) == 0;
    }

    static bool is_taken(const Slot& slot) {
        return is_held(slot, Native::load(&slot.life.futex)) &&
               (Native::load(&slot.identity) & Slot::buried) == 0;
    }

    Verdict ask(Identity core) const;
    uint8_t sign_of(Identity core) const {
        return static_cast<uint8_t>(1 + core / generation_unit_ % 255);
    }

    // Otherwise it vouches for the core: until its process has made more progress, if that is
    // given.
    bool bury_if_ended(Identity core, Word progress = 0) const;
    void ask_about_the_busy() const;
    std::span<uint64_t> obituaries() const;
    void count_death(Slot& slot, bool thorough) const;
    // A thorough try first asks whether the slot's holder has died in silence.
    template <class Occupy>
    Identity try_claim(Word id, int file, bool thorough, Occupy occupy) const;
    Identity succeed(Word id) const;
    Identity seat_keeper(Word id) const;
    Identity move_in(Word id, bool robust) const;

    const Segment& segment_;
    Slot* slots_;
    Word* cursor_;  // a hint: where to start looking for a free slot
    Census* census_;
    Word count_;
    Word generation_unit_;
    mutable std::atomic<Identity> keeper_{0};
    mutable std::atomic<Word> version_1_1_{0};  // twice the period, and the answer
    mutable Witness witness_;
};

}  // namespace xmp::os
