// The C entry points of the condition variable.
#include "mutex.hpp"

using namespace xmp;
using namespace xmp::os;

namespace {

// A wait's other results are about its mutex.
struct ConditionType : ObjectType<Kind::condition, core::ConditionState, core::Condition> {
    static constexpr const char* sentence(Outcome outcome) {
        switch (outcome.code) {
            case ETIMEDOUT:
                return "the time ran out before any signal came on @";
            case EBUSY:
                return "a living thread still waits on @";
            default:
                return nullptr;
        }
    }
};

int await(xmp_cond* cond, xmp_mutex* mutex, uint64_t ns, const void* caller) {
    return enter<ConditionType>(cond, [=](auto it, LocalCore& core) {
        if (at_hand(mutex, Kind::mutex, Id::required) != &core &&
            &find_core_of(mutex, Kind::mutex, Id::required) != &core) {
            fail(EINVAL, "the condition and the mutex belong to different segments");
        }
        const int result = algorithm_of<AnyMutexType>(mutex, it.memory(), it.platform())
                               .without(caller, [&](auto held) { return it.wait(held, ns); });
        if (result == 0) {
            tell(&Observer::acquired, Acquire::wake, cond);
        } else if (result != ETIMEDOUT) {
            explain<AnyMutexType>(blaming_owner(result, core, state_of<AnyMutexType>(mutex)), core,
                                  mutex);
        }
        return result;
    });
}

enum class Whom { one, all };

template <Whom whom>
[[gnu::always_inline]] inline int notify(xmp_cond* cond, const void* caller) {
    return enter<ConditionType, Id::optional>(
        cond, [](auto it, LocalCore&) { return done_if(it.is_idle()); },
        [=](auto it, LocalCore&) {
            tell(&Observer::releasing, Release::signal, cond, caller);
            whom == Whom::one ? it.signal() : it.broadcast();
            return 0;
        });
}

}  // namespace

int xmp_cond_wait(xmp_cond* cond, xmp_mutex* mutex) {
    return await(cond, mutex, XMP_FOREVER, XMP_CALLER);
}

int xmp_cond_wait_for(xmp_cond* cond, xmp_mutex* mutex, uint64_t ns) {
    return await(cond, mutex, ns, XMP_CALLER);
}

int xmp_cond_signal(xmp_cond* cond) {
    return notify<Whom::one>(cond, XMP_CALLER);
}

int xmp_cond_broadcast(xmp_cond* cond) {
    return notify<Whom::all>(cond, XMP_CALLER);
}

int xmp_cond_destroy(xmp_cond* cond) {
    return enter<ConditionType, Id::optional>(cond,
                                              [](auto it, LocalCore&) { return it.destroy(); });
}
