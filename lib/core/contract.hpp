// What the algorithms ask of a backend and a platform. Both are small handles, passed by value,
// that act for one core.
//
// A BACKEND says how a core touches memory.
//
//   bool cas(Word*, Word expected, Word desired)
//       Acts on system memory, and orders as acquire and release. May fail for no reason.
//       Without a fence() between them, a later load may be done before others see this store.
//   Word load(const Word*)            Acquires. May be stale until the line is invalidated.
//   void store(Word*, Word)           Unordered. May stay in the cache until written back.
//   void store_release(Word*, Word)   Comes after all earlier accesses and write-backs.
//   void writeback(const void*)       Starts one line on its way to memory.
//   void writeback_before_cas(const void*)   The same, and the next cas() waits for it.
//   void invalidate(const void*)      Drops one line, with any stores to it not yet written back.
//   void fence()                      Completes all earlier stores and write-backs.
//   void fence_after_cas()            The same straight after a cas(), which may have done it.
//   bool coherent()                   Whether a store leaves the other words of its line alone.
//   void copy_in(Word*, const void*, size_t)    store() for each word that the bytes reach into.
//   void copy_out(void*, const Word*, size_t)   The reverse.
//   void pause()                      One step of a busy wait.
//
// A PLATFORM says who a core is, how it waits, and whether another is alive.
//
//   static constexpr bool cores_die   If false, nobody sleeps, and roster() is not needed.
//   static constexpr Word most_holders   The places in a table of holders.hpp.
//   static constexpr size_t longest_locked_copy   A queue copies longer messages under no mutex.
//   static size_t divide(size_t, size_t)          Not every chip has an instruction for it.
//   Identity self()
//   bool alive(Identity)              Once false, false for good; all its stores have then landed.
//   Word deaths()                     A count for Wait::any_died_since().
//   Word endings()                    Changes soon after any core has ceased to be alive, and may
//                                     change for no reason. It does so now and then in any case.
//   RosterTable roster()
//   void knock(Identity)              Raises a flag of that core's. Releases.
//   bool knocked()                    Lowers the caller's flag and says if it was up. Acquires, but
//                                     may be done before the caller's earlier stores have landed.
//   bool wake_one(const Word*)        False if nobody was asleep. Both wakes complete earlier
//   void wake_all(const Word*)        stores and write-backs first, and use only the address.
//   Turn next_turn(Word* label)       A hint about the others on that object's wait list.
//   bool ring(Identity)               As wake_one(), for that core, on whichever list it sleeps.
//   bool has_left(Turn)               Whether the turn's first core is now off the turn's list.
//   void draw_watcher(const MutexState*)
//       A hint: have one of the sleepers watch the caller, the new owner.
//   void note_casualty(MutexState*, Identity)
//       For the record: the caller has taken the mutex from that dead core.
//   void check_in(Word* label, Word ticket)
//       Notes, outside the object that has this label, that the caller is in it. Others see the
//       note once they have seen the caller's next cas().
//   void check_out()                  Takes the note away. Releases.
//   Presence presence(Word* label, Word mask, Word ticket)
//       Which living cores are checked in. Those whose ticket matches under the mask are waiting.
//   Wait wait(Awaited, uint64_t ns)   Begins one blocking call.
//
// A WAIT keeps that call's time.
//
//   bool expired()        The timeout has run out. Once true, true for good.
//   uint64_t left()       What remains of the timeout.
//   bool spin()           Lets a moment pass, or returns false if it is time to sleep.
//   bool spin(Attendance) The same at a barrier, with hints on how long the wait may be.
//   void linger()         Lets a moment pass, for an event that will bring no wake-up.
//   bool starving()       The call has gone on unfairly long.
//   bool is_idle()        Nothing has happened for so long that the next sleep may be a long one.
//   bool my_turn(Word* label, const Word*, Word supply)
//       False if `supply` cores that sleep on the word are starving and have waited longer. The
//       first is then woken. If they do not come, the answer is true again after a while.
//   bool any_died_since(Word)   Since deaths() gave that count. It may lag.
//   bool watch(Identity)  As alive(); if so, that core's death ends the next sleep.
//   Woke sleep(const Word*, Word seen)
//   Woke nap(const Word*, Word seen)
//   Woke sleep(MutexState*, Word seen, Length)
//   Woke sleep_listed(Word* label, const Word*, Word seen, Length)
//       Sleeps, unless the word in system memory differs from `seen`. May return at any time.
//       One of the word's sleepers always returns within some tens of milliseconds, in case a core
//       died with a wake-up in its hands; while nobody dies, nothing may rely on that. The last two
//       put the caller on the object's wait list.
//   void leave_list()     Takes it off again, as the end of the wait does.
//
// A platform that only polls returns true from spin(), and its sleeping calls are never reached.
#pragma once

#include <stddef.h>
#include <stdint.h>

namespace xmp::core {

// Nothing shared is wider: S32C1I is all that the chip has.
using Word = uint32_t;

// Names one core for all time, unlike its id, which is reused. Never 0. It leaves three bits of a
// word free for flags.
using Identity = Word;
inline constexpr Word identity_mask = (Word{1} << 29) - 1;

inline constexpr size_t line_size = XMP_LINE_BYTES;
inline constexpr uint64_t forever = UINT64_MAX;

// Has the compiler lay out a fast path with no jump.
[[gnu::always_inline]] constexpr bool rarely(bool condition) {
    return __builtin_expect(condition, 0);
}

enum class Awaited { mutex, barrier, condition, reader, semaphore, queue };

struct Turn {
    Identity first;  // the core that has waited longest; 0 for none
    Word in_order;   // not 0 if lockers must go on asking whose turn it is
    uint64_t list;   // the platform's name for it, which holds even once the object is gone
};

enum class Presence { nobody, leaving, waiting };

struct Attendance {
    const Word* word;  // the one being polled
    Word absent;       // cores that have yet to arrive
    Word count;
};

// A nap ends by itself, soon, yet outlasts the time that a store takes to reach memory.
enum class Length { nap, full };

enum class Woke {
    by_wake,  // it took a wake-up, perhaps one meant for another
    by_time,  // it ran its whole length
    early,    // anything else: a changed word, a death, a signal, the deadline
};

}  // namespace xmp::core
