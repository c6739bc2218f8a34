// Making a new object of a segment, whether named or embedded.
#pragma once

#include "barrier_ids.hpp"
#include "linux/system/error.hpp"

namespace xmp::os {

inline void check_barrier_count(const Segment& segment, unsigned count) {
    if (count == 0) {
        fail(EINVAL, "a barrier's count must be at least 1");
    }
    if (count > XMP_BARRIER_COUNT_MAX) {
        fail(ERANGE, "a barrier's count of %u is over the limit of %d", count,
             XMP_BARRIER_COUNT_MAX);
    }
    if (count > segment.header.max_cores) {
        fail(ERANGE, "a barrier's count of %u can never be reached: segment %s has max_cores %u",
             count, in_quotes(segment.file.name()).c_str(), segment.header.max_cores);
    }
}

template <class Backend, class Platform>
void init_object(const Segment& segment, Backend memory, Platform platform, void* object, Kind kind,
                 Word count) {
    const Word tag = segment.tag(kind);
    if (kind == Kind::mutex) {
        core::Mutex<Backend, Platform>::init(static_cast<core::MutexState*>(object), memory, tag);
    } else if (kind == Kind::condition) {
        core::Condition<Backend, Platform>::init(static_cast<core::ConditionState*>(object), memory,
                                                 tag);
    } else if (kind == Kind::barrier) {
        auto* barrier = static_cast<core::BarrierState*>(object);
        const Word id = BarrierIds(segment, memory, platform).renew(barrier);
        core::Barrier<Backend, Platform>::init(barrier, memory, tag, count, id);
    }
}

}  // namespace xmp::os
