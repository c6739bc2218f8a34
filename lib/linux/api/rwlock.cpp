// The C entry points of the reader-writer lock.
#include "dispatch.hpp"

using namespace xmp;
using namespace xmp::os;

namespace {

RwLockState* state_of(xmp_rwlock* lock) {
    return reinterpret_cast<RwLockState*>(lock);
}

// To the observer, writers release at the lock's address, and readers at this one.
const void* readers_of(xmp_rwlock* lock) {
    return &state_of(lock)->span;
}

[[gnu::noinline]] int explained(int result, LocalCore& core, xmp_rwlock* lock) {
    const auto say = [&](const char* sentence, int pid = 0) {
        return explain(result, sentence, core, lock, Kind::rwlock, pid);
    };
    switch (result) {
        case EBUSY:
            return say("@ is held, or a writer waits for it");
        case ETIMEDOUT:
            return say("the time ran out while other threads held @");
        case EDEADLK:
            return say("this thread already holds @; unlock it before you lock it in another way");
        case EAGAIN:
            return say("this thread holds @ as many times as it can");
        case EPERM:
            return say("this thread does not hold @ in the way that the call needs");
        case EINVAL:
            return say("no writer of @ has died, so no repair was due");
        default:
            return say(
                "a writer died# holding @, which this thread now holds for writing; repair its "
                "data, "
                "then mark it consistent",
                static_cast<int>(peek(Platform(&core).casualty_of(&state_of(lock)->mutex))));
    }
}

template <class Operation>
int with_lock(xmp_rwlock* lock, Operation operation) {
    return with<core::RwLock>(state_of(lock), Kind::rwlock, Id::required,
                              [=](auto it, LocalCore& core) {
                                  const int result = operation(it);
                                  return result == 0 ? 0 : explained(result, core, lock);
                              });
}

enum class Way { read, write };

template <Way way>
[[gnu::noinline]] int take(xmp_rwlock* lock, uint64_t ns, bool trying = false) {
    return with_lock(lock, [=](auto it) {
        ++threads::current->habits.locks;
        const int result = way == Way::read ? it.read(ns) : it.write(ns);
        if (result == 0 && way == Way::read) {
            tell(&Observer::acquired, Acquire::handover, lock);
        } else if (result == 0 || result == EOWNERDEAD) {
            tell(&Observer::acquired, result == 0 ? Acquire::lock : Acquire::lock_from_dead, lock);
            tell(&Observer::acquired, Acquire::handover, readers_of(lock));
        }
        return trying ? core::as_try(result) : result;
    });
}

[[gnu::always_inline]] inline bool read_fast(xmp_rwlock* lock) {
    return quickly<core::RwLock>(state_of(lock), Kind::rwlock, [](auto it, LocalCore& core) {
        const bool taken = it.read_fast();
        ++core.habits.locks;
        return taken;
    });
}

// As take(), with one call fewer where the core is at hand.
[[gnu::flatten]] int take_to_write(xmp_rwlock* lock, uint64_t ns) {
    LocalCore* core = at_hand(lock, Kind::rwlock);
    if (core == nullptr) [[unlikely]] {
        return take<Way::write>(lock, ns);
    }
    ++core->habits.locks;
    const int result =
        catching([&] { return natively<core::RwLock>(state_of(lock), *core).write(ns); });
    return result == 0 ? 0 : explained(result, *core, lock);
}

template <Way way>
[[gnu::noinline, gnu::flatten]] int try_to_take(xmp_rwlock* lock) {
    const bool busy = quickly<core::RwLock>(state_of(lock), Kind::rwlock, [](auto it, LocalCore&) {
        return it.is_written() || (way == Way::write && it.is_read());
    });
    return busy ? explain(EBUSY, "@ is held", *threads::current, lock, Kind::rwlock)
                : take<way>(lock, 0, /*trying=*/true);
}

[[gnu::noinline]] int unlock_slowly(xmp_rwlock* lock, const void* caller) {
    return with_lock(lock, [=](auto it) {
        const bool wrote = it.writes();
        if (observer != nullptr && wrote) {
            observer->releasing(Release::unlock, lock, caller);
        } else if (observer != nullptr && it.reads()) {
            observer->releasing(Release::handover, readers_of(lock), caller);
        }
        const int result = it.unlock();
        if (wrote) {
            convoy::step_aside(*threads::current, &state_of(lock)->mutex.label);
        }
        return result;
    });
}

[[gnu::noinline, gnu::flatten]] int unlock_as_writer(xmp_rwlock* lock, LocalCore& core,
                                                     const void* caller) {
    auto it = natively<core::RwLock>(state_of(lock), core);
    if (!it.writes()) {
        return unlock_slowly(lock, caller);
    }
    const int result = it.unlock();
    convoy::step_aside(core, &state_of(lock)->mutex.label);
    return result;
}

}  // namespace

int xmp_rwlock_rdlock(xmp_rwlock* lock) {
    return read_fast(lock) ? 0 : take<Way::read>(lock, core::forever);
}

int xmp_rwlock_tryrdlock(xmp_rwlock* lock) {
    return read_fast(lock) ? 0 : try_to_take<Way::read>(lock);
}

int xmp_rwlock_rdlock_for(xmp_rwlock* lock, uint64_t ns) {
    return read_fast(lock) ? 0 : take<Way::read>(lock, ns);
}

int xmp_rwlock_wrlock(xmp_rwlock* lock) {
    return take_to_write(lock, core::forever);
}

int xmp_rwlock_trywrlock(xmp_rwlock* lock) {
    return try_to_take<Way::write>(lock);
}

int xmp_rwlock_wrlock_for(xmp_rwlock* lock, uint64_t ns) {
    return take_to_write(lock, ns);
}

int xmp_rwlock_unlock(xmp_rwlock* lock) {
    LocalCore* core = at_hand(lock, Kind::rwlock);
    if (core == nullptr) [[unlikely]] {
        return unlock_slowly(lock, XMP_CALLER);
    }
    return natively<core::RwLock>(state_of(lock), *core).unlock_fast()
               ? 0
               : unlock_as_writer(lock, *core, XMP_CALLER);
}

int xmp_rwlock_consistent(xmp_rwlock* lock) {
    return with_lock(lock, [](auto it) { return it.mark_consistent(); });
}
