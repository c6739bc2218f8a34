// The C entry points of the condition variable.
#include "mutex.hpp"

using namespace xmp;
using namespace xmp::os;

namespace {

core::ConditionState* state_of(xmp_cond* cond) {
    return reinterpret_cast<core::ConditionState*>(cond);
}

template <class Operation>
int with_condition(xmp_cond* cond, Id id, Operation operation) {
    return catching([&] {
        LocalCore& core = core_of(cond, Kind::condition, id);
        return on_backend(core, [&](auto memory, auto platform) {
            return operation(core::Condition(state_of(cond), memory, platform), core, memory,
                             platform);
        });
    });
}

int await(xmp_cond* cond, xmp_mutex* mutex, uint64_t ns, const void* caller) {
    return with_condition(cond, Id::required, [&](auto it, auto& core, auto memory, auto platform) {
        if (&core_of(mutex, Kind::mutex) != &core) {
            fail(EINVAL, "the condition and the mutex belong to different segments");
        }
        const int result =
            AnyMutex(os::state_of(mutex), memory, platform).without(caller, [&](auto held) {
                return it.wait(held, ns);
            });
        if (result == 0) {
            tell(&Observer::acquired, Acquire::wake, cond);
        }
        return result == ETIMEDOUT ? explain(result, "the time ran out before any signal came on @",
                                             core, cond, Kind::condition)
                                   : explain_mutex(result, core, mutex);
    });
}

template <class Operation>
[[gnu::noinline]] int notify(xmp_cond* cond, const void* caller, Operation operation) {
    return with_condition(cond, Id::optional, [&](auto it, auto&&...) {
        tell(&Observer::releasing, Release::signal, cond, caller);
        operation(it);
        return 0;
    });
}

[[gnu::always_inline]] inline bool is_idle(xmp_cond* cond) {
    return quickly<core::Condition, Id::optional>(state_of(cond), Kind::condition,
                                                  [](auto it, LocalCore&) { return it.is_idle(); });
}

}  // namespace

int xmp_cond_wait(xmp_cond* cond, xmp_mutex* mutex) {
    return await(cond, mutex, XMP_FOREVER, XMP_CALLER);
}

int xmp_cond_wait_for(xmp_cond* cond, xmp_mutex* mutex, uint64_t ns) {
    return await(cond, mutex, ns, XMP_CALLER);
}

int xmp_cond_signal(xmp_cond* cond) {
    return is_idle(cond) ? 0 : notify(cond, XMP_CALLER, [](auto it) { it.signal(); });
}

int xmp_cond_broadcast(xmp_cond* cond) {
    return is_idle(cond) ? 0 : notify(cond, XMP_CALLER, [](auto it) { it.broadcast(); });
}

int xmp_cond_destroy(xmp_cond* cond) {
    return with_condition(cond, Id::optional, [=](auto it, auto& core, auto&&...) {
        return it.destroy() == 0 ? 0
                                 : explain(EBUSY, "a living thread still waits on @", core, cond,
                                           Kind::condition);
    });
}
