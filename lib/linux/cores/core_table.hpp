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
// An identity is a slot's index with a generation above it. Each claim starts a new generation
// before anything else, so the identity of a dead core stays dead.
#pragma once

#include <linux/futex.h>

#include "backend/native.hpp"
#include "linux/segment/layout.hpp"

namespace xmp::os {

// Whether the kernel will mark the calling thread's robust futexes when it ends.
bool kernel_reports_death();

class CoreTable {
public:
    CoreTable(void* segment, Word max_cores, int file)
        : slots_(reinterpret_cast<Slot*>(static_cast<char*>(segment) + Layout::slots)),
          cursor_(reinterpret_cast<Word*>(static_cast<char*>(segment) + Layout::slot_cursor)),
          count_(max_cores),
          generation_unit_(std::bit_ceil(max_cores)),
          file_(file) {}

    // A new identity for the calling thread; 0 if the table is full. The process must be locked.
    Identity claim(bool robust) const;

    // Makes a core dead. Any thread of its process may call this.
    void retire(Identity core) const;

    // Frees a retired core's slot. Only its own thread can, as the slot is on that thread's robust
    // list; the segment must stay mapped until then. The process must be locked.
    void give_back(Identity core, bool robust) const;

    Word size() const { return count_; }
    Word id_of(Identity core) const { return core & (generation_unit_ - 1); }

    // Null if there is no such id, as in a damaged word.
    Slot* slot(Word id) const { return id < count_ ? slots_ + id : nullptr; }
    Slot* slot_of(Identity core) const { return slot(id_of(core)); }

    // The value of a living core's futex, to sleep on; 0 if the core is dead.
    Word pulse(Identity core) const {
        const Slot* home = slot_of(core);
        if (home == nullptr) {
            return 0;
        }
        // The identity last: if a successor's futexes were read, so is its generation.
        const Word life = Native::load(&home->life.futex);
        const bool alive = (life & FUTEX_WAITERS) != 0 && is_taken(*home, life) &&
                           Native::load(&home->identity) == core;
        return alive ? life : 0;
    }

    bool alive(Identity core) const { return pulse(core) != 0; }

private:
    using Native = backend::Native;

    static bool is_taken(const Slot& slot, Word life) {
        return (life & FUTEX_TID_MASK) != 0 &&
               (Native::load(&slot.exec_life.futex) & FUTEX_OWNER_DIED) == 0;
    }

    Identity try_claim(Word id, bool robust) const;

    Slot* slots_;
    Word* cursor_;  // a hint: where to start looking for a free slot
    Word count_;
    Word generation_unit_;
    int file_;
};

}  // namespace xmp::os
