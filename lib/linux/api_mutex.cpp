// The C entry points of the mutex and the condition variable.
#include "dispatch.hpp"

using namespace xmp;
using namespace xmp::os;

namespace {

core::MutexState* state_of(const xmp_mutex* mutex) {
    return reinterpret_cast<core::MutexState*>(const_cast<xmp_mutex*>(mutex));
}

auto native_mutex(xmp_mutex* mutex, LocalCore* core) {
    return core::Mutex(state_of(mutex), backend::Native{}, Platform(core));
}

int explained(int result) {
    switch (result) {
        case EBUSY:
            return report(result, "the mutex is held");
        case EDEADLK:
            return report(result, "this core already holds the mutex, which is not recursive");
        case EPERM:
            return report(result, "this core does not hold the mutex");
        case ETIMEDOUT:
            return report(result, "the time ran out while another core held the mutex");
        case EINVAL:
            return report(result, "no owner of the mutex has died, so no repair was due");
        case EOWNERDEAD:
            return report(result,
                          "an owner died holding the mutex; repair its data, then mark it "
                          "consistent");
        default:
            return result;
    }
}

// Out of line, so that the fast paths need no stack frame.
template <class Operation>
[[gnu::noinline]] int with_mutex(xmp_mutex* mutex, Operation operation) {
    return catching([&] {
        return explained(on_backend(core_of(mutex, Kind::mutex), [&](auto memory, auto platform) {
            return operation(core::Mutex(state_of(mutex), memory, platform));
        }));
    });
}

[[gnu::always_inline]] inline bool lock_fast(xmp_mutex* mutex) {
    LocalCore* core = registry::current;
    if (!is_at_hand(*core, mutex, Kind::mutex)) [[unlikely]] {
        return false;
    }
    const bool taken = native_mutex(mutex, core).lock_fast();
    core->mutex_spinner.count_lock();
    return __builtin_expect(taken, 1);
}

template <class Operation>
int with_condition(xmp_cond* cond, Id id, Operation operation) {
    return catching([&] {
        LocalCore& core = core_of(cond, Kind::condition, id);
        return on_backend(core, [&](auto memory, auto platform) {
            auto* state = reinterpret_cast<core::ConditionState*>(cond);
            return operation(core::Condition(state, memory, platform), core, memory, platform);
        });
    });
}

}  // namespace

int xmp_mutex_lock(xmp_mutex* mutex) {
    return lock_fast(mutex) ? 0 : with_mutex(mutex, [](auto it) { return it.lock(core::forever); });
}

int xmp_mutex_trylock(xmp_mutex* mutex) {
    return lock_fast(mutex) ? 0 : with_mutex(mutex, [](auto it) { return it.try_lock(); });
}

int xmp_mutex_lock_for(xmp_mutex* mutex, uint64_t ns) {
    return lock_fast(mutex) ? 0 : with_mutex(mutex, [ns](auto it) { return it.lock(ns); });
}

int xmp_mutex_unlock(xmp_mutex* mutex) {
    LocalCore* core = registry::current;
    if (is_at_hand(*core, mutex, Kind::mutex) && native_mutex(mutex, core).unlock_fast())
        [[likely]] {
        return 0;
    }
    return with_mutex(mutex, [](auto it) { return it.unlock(); });
}

int xmp_mutex_consistent(xmp_mutex* mutex) {
    return with_mutex(mutex, [](auto it) { return it.mark_consistent(); });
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

int xmp_cond_wait(xmp_cond* cond, xmp_mutex* mutex) {
    return xmp_cond_wait_for(cond, mutex, XMP_FOREVER);
}

int xmp_cond_wait_for(xmp_cond* cond, xmp_mutex* mutex, uint64_t ns) {
    return with_condition(cond, Id::required, [&](auto it, auto& core, auto memory, auto platform) {
        if (&core_of(mutex, Kind::mutex) != &core) {
            fail(EINVAL, "the condition and the mutex belong to different segments");
        }
        const int result = it.wait(core::Mutex(state_of(mutex), memory, platform), ns);
        return result == ETIMEDOUT ? report(result, "the time ran out before any signal came")
                                   : explained(result);
    });
}

int xmp_cond_signal(xmp_cond* cond) {
    return with_condition(cond, Id::optional, [](auto it, auto&&...) {
        it.signal();
        return 0;
    });
}

int xmp_cond_broadcast(xmp_cond* cond) {
    return with_condition(cond, Id::optional, [](auto it, auto&&...) {
        it.broadcast();
        return 0;
    });
}
