// The C entry points of the reader-writer lock.
#include "core/rwlock.hpp"

#include "objects.hpp"
#include "platform.hpp"

namespace {

using namespace xmp;
using namespace xmp::firmware;
using RwLock = core::RwLock<Memory, Platform>;

static_assert(sizeof(xmp_rwlock) == sizeof(RwLock::State));

constexpr Word tag = 0x52504D58;  // "XMPR"

}  // namespace

int xmp_rwlock_init(xmp_rwlock* lock, xmp_segment* segment) {
    auto* state = place<RwLock::State>(lock);
    if (state == nullptr || segment != nullptr) {
        return EINVAL;
    }
    RwLock::init(state, {}, tag);
    return 0;
}

int xmp_rwlock_rdlock(xmp_rwlock* lock) {
    return xmp_rwlock_rdlock_for(lock, XMP_FOREVER);
}

int xmp_rwlock_tryrdlock(xmp_rwlock* lock) {
    return core::as_try(xmp_rwlock_rdlock_for(lock, 0));
}

int xmp_rwlock_rdlock_for(xmp_rwlock* lock, uint64_t ns) {
    auto* state = initialised<RwLock::State>(lock, tag);
    return state == nullptr ? EINVAL : RwLock(state, {}, {}).read(ns);
}

int xmp_rwlock_wrlock(xmp_rwlock* lock) {
    return xmp_rwlock_wrlock_for(lock, XMP_FOREVER);
}

int xmp_rwlock_trywrlock(xmp_rwlock* lock) {
    return core::as_try(xmp_rwlock_wrlock_for(lock, 0));
}

int xmp_rwlock_wrlock_for(xmp_rwlock* lock, uint64_t ns) {
    auto* state = initialised<RwLock::State>(lock, tag);
    return state == nullptr ? EINVAL : RwLock(state, {}, {}).write(ns);
}

int xmp_rwlock_unlock(xmp_rwlock* lock) {
    auto* state = initialised<RwLock::State>(lock, tag);
    return state == nullptr ? EINVAL : RwLock(state, {}, {}).unlock();
}
