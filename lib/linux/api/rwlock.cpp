// The C entry points of the reader-writer lock.
#include "mutex.hpp"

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
                return "a writer died# holding @, which this thread now holds for writing; repair "
                       "its data, then mark it consistent";
        }
    }
};

// To the observer, writers release at the lock's address, and readers at this one.
const void* readers_of(xmp_rwlock* lock) {
    return &state_of<LockType>(lock)->span;
}

enum class Way { read, write };

void tell_taken(xmp_rwlock* lock, Way way, int result) {
    if (result == 0 && way == Way::read) {
        observer->acquired(Acquire::handover, lock);
    } else {
        observer->acquired(result == 0 ? Acquire::lock : Acquire::lock_from_dead, lock);
        observer->acquired(Acquire::handover, readers_of(lock));
    }
}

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
            const int result = way == Way::read ? it.read(ns) : it.write(ns);
            if (!is_taken(result)) {
                return as_asked(trying, result);
            }
            ++core.pace.locks;
            if (observer != nullptr) [[unlikely]] {
                tell_taken(lock, way, result);
            }
            return blaming_owner(result, core, &state_of<LockType>(lock)->mutex);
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
    return enter<LockType>(
        lock, [](auto it, LocalCore& core) { return count_if(it.unlock_fast(), core.unlocks); },
        [lock, caller = XMP_CALLER](auto it, LocalCore& core) {
            const bool wrote = it.writes();
            if (observer != nullptr && (wrote || it.reads())) [[unlikely]] {
                observer->releasing(wrote ? Release::unlock : Release::handover,
                                    wrote ? lock : readers_of(lock), caller);
            }
            const int result = it.unlock();
            core.unlocks += result == 0 ? 1 : 0;
            if (wrote) {
                convoy::step_aside(core, &state_of<LockType>(lock)->mutex.label);
            }
            return result;
        });
}

int xmp_rwlock_consistent(xmp_rwlock* lock) {
    return enter<LockType>(lock, [](auto it, LocalCore&) { return it.mark_consistent(); });
}
