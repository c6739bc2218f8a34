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

template <Way way, Try trying>
[[gnu::always_inline]] inline int take(xmp_rwlock* lock, uint64_t ns) {
    return enter<LockType>(
        lock,
        [](auto it, LocalCore& core) {
            return count_if(way == Way::read && it.read_fast(), core.pace.locks);
        },
        [=](auto it, LocalCore& core) -> Outcome {
            if (trying == Try::only && (it.is_written() || (way == Way::write && it.is_read()))) {
                return EBUSY;
            }
            const int result = take_lock<way>(it, state_of<LockType>(lock), ns);
            if (!is_taken(result)) {
                return as_asked(trying, result);
            }
            ++core.pace.locks;
            return blaming_owner(result, core, &state_of<LockType>(lock)->mutex);
        });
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
    return take<Way::write, Try::no>(lock, core::forever);
}

int xmp_rwlock_trywrlock(xmp_rwlock* lock) {
    return take<Way::write, Try::only>(lock, 0);
}

int xmp_rwlock_wrlock_for(xmp_rwlock* lock, uint64_t ns) {
    return take<Way::write, Try::no>(lock, ns);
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
