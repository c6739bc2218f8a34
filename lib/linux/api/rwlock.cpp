// The C entry points of the reader-writer lock.
#include "rwlock.hpp"

using namespace xmp;
using namespace xmp::os;

namespace {

struct LockType : ObjectType<Kind::rwlock, RwLockState, core::RwLock> {
    static constexpr const char* sentence(Outcome outcome) {
        switch (outcome.code) {
            case EBUSY:
                return "@ is held, or a writer waits for it";
            case ETIMEDOUT:
                return "the time ran out while other threads held @";
            case EDEADLK:
                return "this thread already holds @; unlock it before you lock it in another way";
            case EAGAIN:
                return "this thread holds @ as many times as it can";
            case EPERM:
                return "this thread does not hold @ in the way that the call needs";
            case EINVAL:
                return "no writer of @ has died, so no repair was due";
            default:
                return "a writer died# holding @, or abandoned it. This thread now holds it for "
                       "writing; repair its data, then mark it consistent";
        }
    }
};

Outcome counted(int result, LocalCore& core, xmp_rwlock* lock) {
    if (!is_taken(result)) [[unlikely]] {
        return result;
    }
    ++core.locks;
    return blaming_owner(result, core, &state_of<LockType>(lock)->mutex);
}

template <Way way, Try trying>
[[gnu::always_inline]] inline int take(xmp_rwlock* lock, uint64_t ns) {
    return enter<LockType>(
        lock,
        [](auto it, LocalCore& core) {
            return count_if(way == Way::read && it.read_fast(), core.locks);
        },
        [=](auto it, LocalCore& core) -> Outcome {
            if (trying == Try::only && (it.is_written() || (way == Way::write && it.is_read()))) {
                return EBUSY;
            }
            return counted(as_asked(trying, take_lock<way>(it, state_of<LockType>(lock), ns)), core,
                           lock);
        });
}

[[gnu::noinline]] int write_on(xmp_rwlock* lock, LocalCore& core, core::Writing reached,
                               uint64_t ns) {
    const int result = natively<LockType>(lock, core).write_on(reached, ns);
    return explain<LockType>(counted(result, core, lock), core, lock);
}

// Its fast path cannot simply give up, as it may have taken the mutex.
[[gnu::always_inline]] inline int take_to_write(xmp_rwlock* lock, uint64_t ns) {
    LocalCore* const core = at_hand(lock, Kind::rwlock, Id::required);
    if (core == nullptr) [[unlikely]] {
        return take<Way::write, Try::no>(lock, ns);
    }
    const core::Writing reached = natively<LockType>(lock, *core).write_fast();
    if (reached == core::Writing::done) [[likely]] {
        ++core->locks;
        return 0;
    }
    return write_on(lock, *core, reached, ns);
}

[[gnu::always_inline]] inline int unlock(xmp_rwlock* lock, const void* caller) {
    return enter<LockType>(
        lock, [](auto it, LocalCore& core) { return count_if(it.unlock_fast(), core.unlocks); },
        [=](auto it, LocalCore& core) {
            const int result = release_lock(it, state_of<LockType>(lock), core, caller);
            core.unlocks += result == 0 ? 1 : 0;
            return result;
        });
}

}  // namespace

int xmp_rwlock_rdlock(xmp_rwlock* lock) {
    return take<Way::read, Try::no>(lock, core::forever);
}

int xmp_rwlock_tryrdlock(xmp_rwlock* lock) {
    return take<Way::read, Try::only>(lock, 0);
}

int xmp_rwlock_rdlock_for(xmp_rwlock* lock, uint64_t ns) {
    return take<Way::read, Try::no>(lock, ns);
}

int xmp_rwlock_wrlock(xmp_rwlock* lock) {
    return take_to_write(lock, core::forever);
}

int xmp_rwlock_trywrlock(xmp_rwlock* lock) {
    return take<Way::write, Try::only>(lock, 0);
}

int xmp_rwlock_wrlock_for(xmp_rwlock* lock, uint64_t ns) {
    return take_to_write(lock, ns);
}

int xmp_rwlock_unlock(xmp_rwlock* lock) {
    return unlock(lock, XMP_CALLER);
}

int xmp_rwlock_abandon(xmp_rwlock* lock) {
    const int result = enter<LockType>(
        lock, [](auto it, LocalCore&) { return it.writes() ? (it.mark_torn(), 0) : EPERM; });
    return result != 0 ? result : unlock(lock, XMP_CALLER);
}

int xmp_rwlock_consistent(xmp_rwlock* lock) {
    return enter<LockType>(lock, [](auto it, LocalCore&) { return it.mark_consistent(); });
}

void xmp_inline_reader_left(xmp_inline_core* core, xmp_rwlock* lock) {
    natively<LockType>(lock, static_cast<LocalCore&>(*core)).after_leaving_home();
}

void xmp_inline_reader_yields(xmp_inline_core* core, xmp_rwlock* lock) {
    ++core->unlocks;
    natively<LockType>(lock, static_cast<LocalCore&>(*core)).give_up_home();
}
