// Who waits for what. Each core keeps one record in its slot, which serves three purposes: it gives
// a mutex's waiters their order, it tells a destroy call who is still inside, and xmpctl shows it.
//
// A record names its object by the offset of the object's `label` word in the segment. An object in
// other shared memory is named by a number, which is put in that word when it is first needed.
#pragma once

#include "linux/cores/local_core.hpp"

namespace xmp::os {

template <class T>
T peek(const T& field) {
    return __atomic_load_n(&field, __ATOMIC_ACQUIRE);
}

template <class T>
void post(T& field, std::type_identity_t<T> value) {
    __atomic_store_n(&field, value, __ATOMIC_RELEASE);
}

inline constexpr uint64_t outside_segment = uint64_t{1} << 63;

uint64_t name_outside(const OpenSegment& segment, Word* label);

inline uint64_t name_in_records(const OpenSegment& segment, Word* label) {
    const uint64_t offset = segment.offset_of(label);
    return offset < segment.layout.total ? offset : name_outside(segment, label);
}

inline void check_in(LocalCore& core, Word* label, Word ticket) {
    core.checked_in = label;
    WaitRecord& record = core.slot->wait;
    post(record.since, 0);
    post(record.ticket, ticket);
    post(record.object, name_in_records(*core.segment, label));
}

inline void check_out(const LocalCore& core) {
    post(core.slot->wait.object, 0);
}

core::Presence presence(const OpenSegment& segment, Word* label, Word mask, Word ticket);

}  // namespace xmp::os
