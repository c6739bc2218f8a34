#include "core_table.hpp"

#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cstring>

#include "linux/system/byte_lock.hpp"
#include "linux/system/error.hpp"
#include "linux/system/futex.hpp"

namespace xmp::os {
namespace {

using backend::Native;

// The C library's own robust mutex shares the thread's robust list with the program's mutexes; a
// list of ours would replace theirs.
static_assert(sizeof(pthread_mutex_t) <= sizeof(Lifeline));
static_assert(offsetof(pthread_mutex_t, __data.__lock) == offsetof(Lifeline, futex));

pthread_mutex_t* mutex_of(Lifeline& line) {
    return reinterpret_cast<pthread_mutex_t*>(&line);
}

// Whatever the last holder left, perhaps in another word size, is overwritten.
void hold(Lifeline& line, Word tid, bool robust) {
    if (!robust) {
        Native::store_release(&line.futex, tid);
        return;
    }
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
    int error = pthread_mutex_init(mutex_of(line), &attributes);
    pthread_mutexattr_destroy(&attributes);
    error = error != 0 ? error : pthread_mutex_trylock(mutex_of(line));
    if (error != 0) {
        fail_system(error, "cannot take a core's robust mutex");
    }
}

void let_go(Lifeline& line, bool robust) {
    if (robust) {
        pthread_mutex_unlock(mutex_of(line));
    } else {
        Native::store_release(&line.futex, 0);
    }
}

// Thread ids repeat between PID namespaces. A thread that was killed while it locked or unlocked a
// lifeline would have the kernel mark it, even if a namesake held it by then. So a slot changes
// hands only under the lock on its first byte.
uint64_t byte_of(Word id) {
    return Layout::slots + uint64_t{id} * sizeof(Slot);
}

}  // namespace

bool kernel_reports_death() {
    void* head = nullptr;
    size_t size = 0;
    if (syscall(SYS_get_robust_list, 0, &head, &size) == 0) {
        return head != nullptr;
    }
    // A sandbox may forbid only the question. A kernel that takes lists rejects this one's size.
    return syscall(SYS_set_robust_list, nullptr, 0) != 0 && errno == EINVAL;
}

Identity CoreTable::claim(bool robust) const {
    const Word start = Native::load(cursor_) % count_;
    for (Word step = 0; step < 2 * count_; ++step) {
        const Word id = (start + step) % count_;
        // A slot freed by exec is a last resort: the kernel marks `exec_life` just before it reads
        // the link in `life`, which a successor overwrites.
        if (step < count_ && (Native::load(&slots_[id].exec_life.futex) & FUTEX_OWNER_DIED) != 0) {
            continue;
        }
        if (const Identity identity = try_claim(id, robust); identity != 0) {
            Native::store(cursor_, id + 1);
            return identity;
        }
    }
    return 0;
}

Identity CoreTable::try_claim(Word id, bool robust) const {
    Slot& slot = slots_[id];
    const auto taken = [&] { return is_taken(slot, Native::load(&slot.life.futex)); };
    if (taken()) {
        return 0;
    }
    const ByteLock lock(file_, byte_of(id), ByteLock::try_once);
    if (lock.error() != 0 && lock.error() != EAGAIN) {
        fail_system(lock.error(), "cannot lock the segment's file to take a core id");
    }
    if (lock.error() != 0 || taken()) {
        return 0;
    }

    const Word generation = (slot.identity + generation_unit_) & core::identity_mask;
    const Identity identity = std::max(generation & ~(generation_unit_ - 1), generation_unit_) | id;
    Native::store(&slot.identity, identity);
    Native::fence();  // pairs with pulse(): no sign of life may be seen beside the old identity

    slot.pid = static_cast<Word>(getpid());
    slot.tid = static_cast<Word>(gettid());
    slot.counters = {};
    std::strncpy(slot.program, program_invocation_short_name, sizeof slot.program - 1);
    hold(slot.life, slot.tid, robust);
    // The kernel would mark a first thread's `exec_life` too, and before it had read the link in
    // `life`. A successor could overwrite that link, and cut the dying thread's list short.
    const bool first_thread = slot.tid == slot.pid;
    if (!first_thread) {
        hold(slot.exec_life, slot.tid, robust);
    }
    Native::store(&slot.exec_life.futex, first_thread ? 0 : slot.pid);
    Native::store_release(&slot.life.futex, slot.tid | FUTEX_WAITERS);
    return identity;
}

void CoreTable::retire(Identity core) const {
    // A thread that ended without giving its slot back may have a successor.
    if (const Word life = pulse(core); life != 0) {
        Word* word = &slot_of(core)->life.futex;
        Native::cas(word, life, life & ~Word{FUTEX_WAITERS});
        futex::wake(word, futex::everyone);
    }
}

void CoreTable::give_back(Identity core, bool robust) const {
    Slot& slot = *slot_of(core);
    const ByteLock lock(file_, byte_of(id_of(core)), ByteLock::wait);
    if (const pid_t tid = gettid(); tid != getpid()) {
        Native::store(&slot.exec_life.futex, static_cast<Word>(tid));
        let_go(slot.exec_life, robust);
    }
    let_go(slot.life, robust);
    // Reusing the slot keeps ids small. Moving on now and then spreads the generations over the
    // table, so that they take longer to come round.
    const bool move_on = core / generation_unit_ % 256 == 0;
    Native::store(cursor_, id_of(core) + (move_on ? 1 : 0));
}

}  // namespace xmp::os
