// The C entry points of the semaphore.
#include "dispatch.hpp"

using namespace xmp;
using namespace xmp::os;

namespace {

SemaphoreState* state_of(const xmp_semaphore* semaphore) {
    return reinterpret_cast<SemaphoreState*>(const_cast<xmp_semaphore*>(semaphore));
}

inline int explained(int result, LocalCore& core, const xmp_semaphore* semaphore) {
    const char* sentence = result == EBUSY       ? "@ has no permit to spare"
                           : result == ETIMEDOUT ? "the time ran out before @ had a permit to spare"
                           : result == EPERM     ? "this thread holds no permit of @"
                                                 : "@ has as many permits as it can count";
    return result == 0 ? 0 : explain(result, sentence, core, semaphore, Kind::semaphore);
}

[[gnu::always_inline]] inline int await(xmp_semaphore* semaphore, uint64_t ns,
                                        bool trying = false) {
    if (quickly<core::Semaphore>(state_of(semaphore), Kind::semaphore,
                                 [](auto it, LocalCore& core) {
                                     const bool taken = it.wait_fast();
                                     ++core.habits.locks;
                                     return taken;
                                 })) {
        return 0;
    }
    if (ns == 0 && quickly<core::Semaphore>(state_of(semaphore), Kind::semaphore,
                                            [](auto it, LocalCore&) { return it.is_spent(); })) {
        return explained(trying ? EBUSY : ETIMEDOUT, *threads::current, semaphore);
    }
    return with<core::Semaphore>(
        state_of(semaphore), Kind::semaphore, Id::required, [=](auto it, LocalCore& core) {
            const int result = it.wait(ns);
            if (result == 0) {
                tell(&Observer::acquired, Acquire::handover, semaphore);
            }
            return explained(trying ? core::as_try(result) : result, core, semaphore);
        });
}

}  // namespace

int xmp_semaphore_post(xmp_semaphore* semaphore) {
    if (quickly<core::Semaphore>(state_of(semaphore), Kind::semaphore,
                                 [](auto it, LocalCore&) { return it.post_fast(); })) {
        return 0;
    }
    const void* caller = XMP_CALLER;
    return with<core::Semaphore>(
        state_of(semaphore), Kind::semaphore, Id::required, [=](auto it, LocalCore& core) {
            if (observer != nullptr && (!it.is_pool() || it.holds_permit())) {
                observer->releasing(Release::handover, semaphore, caller);
            }
            const int result = it.post();
            convoy::step_aside(core, &state_of(semaphore)->permits.label);
            return explained(result, core, semaphore);
        });
}

int xmp_semaphore_wait(xmp_semaphore* semaphore) {
    return await(semaphore, core::forever);
}

int xmp_semaphore_trywait(xmp_semaphore* semaphore) {
    return await(semaphore, 0, /*trying=*/true);
}

int xmp_semaphore_wait_for(xmp_semaphore* semaphore, uint64_t ns) {
    return await(semaphore, ns);
}

int xmp_semaphore_value(const xmp_semaphore* semaphore) {
    if (LocalCore* core = at_hand(semaphore, Kind::semaphore, Id::optional)) {
        if (auto it = natively<core::Semaphore>(state_of(semaphore), *core); !it.is_pool()) {
            return static_cast<int>(it.value());
        }
    }
    int value = -1;
    with<core::Semaphore>(state_of(semaphore), Kind::semaphore, Id::optional,
                          [&](auto it, LocalCore&) {
                              value = static_cast<int>(it.value());
                              return 0;
                          });
    return value;
}
