// The C entry points of the semaphore.
#include "core/semaphore.hpp"

#include "objects.hpp"
#include "platform.hpp"

namespace {

using namespace xmp;
using namespace xmp::firmware;
using Semaphore = core::Semaphore<Memory, Platform>;

static_assert(sizeof(xmp_semaphore) == sizeof(Semaphore::State));

constexpr Word tag = 0x53504D58;  // "XMPS"

}  // namespace

int xmp_semaphore_init(xmp_semaphore* semaphore, xmp_segment* segment, unsigned value,
                       unsigned flags) {
    auto* state = place<Semaphore::State>(semaphore);
    if (state == nullptr || segment != nullptr || (flags & ~XMP_SEMAPHORE_UNDO) != 0) {
        return EINVAL;
    }
    if (value > XMP_SEMAPHORE_VALUE_MAX) {
        return ERANGE;
    }
    Semaphore::init(state, {}, tag, value, flags != 0);
    return 0;
}

int xmp_semaphore_post(xmp_semaphore* semaphore) {
    auto* state = initialised<Semaphore::State>(semaphore, tag);
    return state == nullptr ? EINVAL : Semaphore(state, {}, {}).post();
}

int xmp_semaphore_wait(xmp_semaphore* semaphore) {
    return xmp_semaphore_wait_for(semaphore, XMP_FOREVER);
}

int xmp_semaphore_trywait(xmp_semaphore* semaphore) {
    return core::as_try(xmp_semaphore_wait_for(semaphore, 0));
}

int xmp_semaphore_wait_for(xmp_semaphore* semaphore, uint64_t ns) {
    auto* state = initialised<Semaphore::State>(semaphore, tag);
    return state == nullptr ? EINVAL : Semaphore(state, {}, {}).wait(ns);
}

int xmp_semaphore_value(const xmp_semaphore* semaphore) {
    auto* state = initialised<Semaphore::State>(semaphore, tag);
    return state == nullptr ? -1 : static_cast<int>(Semaphore(state, {}, {}).value());
}
