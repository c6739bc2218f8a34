// The C entry points of the mutex.
#include "mutex.hpp"

#include "cache.hpp"

using namespace xmp;
using namespace xmp::os;

namespace {

template <class Operation>
int with_mutex(xmp_mutex* mutex, Operation operation) {
    return with<AnyMutex>(
        state_of(mutex), Kind::mutex, Id::required,
        [=](auto it, LocalCore& core) { return explain_mutex(operation(it), core, mutex); });
}

[[gnu::always_inline]] inline bool lock_fast(xmp_mutex* mutex) {
    return quickly<core::Mutex>(state_of(mutex), Kind::mutex, [](auto it, LocalCore& core) {
        const bool taken = it.lock_fast();
        ++core.habits.locks;
        return taken;
    });
}

[[gnu::always_inline]] inline bool unlock_fast(xmp_mutex* mutex) {
    return quickly<core::Mutex>(state_of(mutex), Kind::mutex,
                                [](auto it, LocalCore&) { return it.unlock_fast(); });
}

// These two begin with a recursive mutex's fast paths.

[[gnu::noinline]] int lock_slowly(xmp_mutex* mutex, uint64_t ns, bool trying = false) {
    if (quickly<core::RecursiveMutex>(state_of(mutex), Kind::recursive_mutex,
                                      [](auto it, LocalCore& core) {
                                          ++core.habits.locks;
                                          return it.lock_fast();
                                      })) {
        return 0;
    }
    return with_mutex(mutex, [=](auto it) {
        const int result = it.lock(ns);
        return trying ? core::as_try(result) : result;
    });
}

[[gnu::noinline, gnu::flatten]] int try_held(xmp_mutex* mutex, LocalCore& core, Identity owner) {
    const CoreTable& cores = core.segment->cores;
    const Slot* slot = cores.slot_of(owner);
    return cores.alive(owner) ? explain(EBUSY, "@ is held#", core, mutex, Kind::mutex,
                                        static_cast<int>(peek(slot->pid)))
                              : lock_slowly(mutex, 0, /*trying=*/true);
}

[[gnu::noinline]] int unlock_slowly(xmp_mutex* mutex, const void* caller) {
    if (quickly<core::RecursiveMutex>(state_of(mutex), Kind::recursive_mutex,
                                      [](auto it, LocalCore&) { return it.unlock_fast(); })) {
        return 0;
    }
    return with_mutex(mutex, [=](auto it) { return it.unlock(caller); });
}

}  // namespace

int os::explain_mutex(int result, LocalCore& core, const xmp_mutex* mutex) {
    if (result == 0) {
        return 0;
    }
    const Identity owner =
        HostView{*core.segment}.load(&state_of(mutex)->word) & core::identity_mask;
    const auto say = [&](const char* sentence, int pid = 0) {
        return explain(result, sentence, core, mutex, Kind::mutex, pid);
    };
    switch (result) {
        case EBUSY:
            return say(
                owner != 0 ? "@ is held#" : "@ is held, or due to a thread that has waited long",
                core.segment->cores.pid_of(owner));
        case EDEADLK:
            return say("this thread already holds @, which is not recursive");
        case EAGAIN:
            return say("this thread holds @ as many times as it can");
        case EPERM:
            return say("this thread does not hold @");
        case ETIMEDOUT:
            return say("the time ran out while another thread# held @",
                       core.segment->cores.pid_of(owner));
        case EINVAL:
            return say("no owner of @ has died, so no repair was due");
        default:
            return say("an owner died# holding @; repair its data, then mark it consistent",
                       static_cast<int>(peek(Platform(&core).casualty_of(state_of(mutex)))));
    }
}

int xmp_mutex_lock(xmp_mutex* mutex) {
    return lock_fast(mutex) ? 0 : lock_slowly(mutex, core::forever);
}

int xmp_mutex_trylock(xmp_mutex* mutex) {
    LocalCore* core = at_hand(mutex, Kind::mutex);
    // A load first, so that a poller does not take the line from the owner.
    if (const Identity owner =
            core != nullptr ? natively<core::Mutex>(state_of(mutex), *core).owner() : 0) {
        return try_held(mutex, *core, owner);
    }
    return lock_fast(mutex) ? 0 : lock_slowly(mutex, 0, /*trying=*/true);
}

int xmp_mutex_lock_for(xmp_mutex* mutex, uint64_t ns) {
    return lock_fast(mutex) ? 0 : lock_slowly(mutex, ns);
}

int xmp_mutex_unlock(xmp_mutex* mutex) {
    return unlock_fast(mutex) ? 0 : unlock_slowly(mutex, XMP_CALLER);
}

int xmp_mutex_lock_data(xmp_mutex* mutex, const void* data, size_t size) {
    const int result = xmp_mutex_lock(mutex);
    if (result == 0 || result == EOWNERDEAD) {
        invalidate(data, size, XMP_CALLER);
    }
    return result;
}

int xmp_mutex_unlock_data(xmp_mutex* mutex, const void* data, size_t size) {
    write_back(data, size, XMP_CALLER);
    return unlock_fast(mutex) ? 0 : unlock_slowly(mutex, XMP_CALLER);
}

int xmp_mutex_consistent(xmp_mutex* mutex) {
    return with_mutex(mutex, [=](auto it) {
        const int result = it.plain.mark_consistent();
        if (result == 0) {
            // The first release notes no casualty, so an old one must not stay.
            Platform(threads::current).note_casualty(state_of(mutex), 0);
        }
        return result;
    });
}

int xmp_mutex_owner(const xmp_mutex* mutex) {
    int id = -1;
    catching([&] {
        LocalCore& core = core_of(mutex, Kind::mutex, Id::optional);
        const Identity owner = on_backend(core, [&](auto memory, auto platform) {
            return core::Mutex(state_of(mutex), memory, platform).owner();
        });
        if (owner != 0 && core.segment->cores.alive(owner)) {
            id = static_cast<int>(core.segment->cores.id_of(owner));
        }
        return 0;
    });
    return id;
}
