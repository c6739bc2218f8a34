#include "attendance.hpp"

namespace xmp::os {

uint64_t name_outside(const OpenSegment& segment, Word* label) {
    while (peek(*label) == 0) {
        Word* last = &segment.cores.census().last_label;
        backend::Native::cas(label, 0, __atomic_add_fetch(last, 1, __ATOMIC_RELAXED));
    }
    // The place within a page is the same in every process, and makes a repeat rarer still.
    const uint64_t place = reinterpret_cast<uintptr_t>(label) % Layout::page;
    return outside_segment | uint64_t{peek(*label)} * Layout::page | place;
}

core::Presence presence(const OpenSegment& segment, Word* label, Word mask, Word ticket) {
    const uint64_t object = name_in_records(segment, label);
    core::Presence found = core::Presence::nobody;
    for (Word id = 0; id < segment.cores.used(); ++id) {
        const Slot& slot = *segment.cores.slot(id);
        const Identity core = CoreTable::described_in(slot);
        if (core == 0 || peek(slot.wait.object) != object) {
            continue;
        }
        const bool waiting = ((peek(slot.wait.ticket) ^ ticket) & mask) == 0;
        if (peek(slot.wait.object) == object && segment.cores.surely_alive(core)) {
            found = std::max(found, waiting ? core::Presence::waiting : core::Presence::leaving);
        }
    }
    return found;
}

}  // namespace xmp::os
