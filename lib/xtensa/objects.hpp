// From a pointer that the firmware passes to the state of an object.
#pragma once

#include "backend/xtensa.hpp"
#include "core/lines.hpp"

namespace xmp::firmware {

using Memory = backend::Xtensa;

// Null if the object is null or misaligned.
template <class State>
State* place(const void* object) {
    auto address = reinterpret_cast<uintptr_t>(object);
    // Hides the pointer's type, from which the compiler could conclude that it is aligned.
    __asm__("" : "+r"(address));
    return address % core::line_size == 0 ? reinterpret_cast<State*>(address) : nullptr;
}

// Null also if the object has not been initialised as this kind. Bits in `variants` may differ.
template <class State>
State* initialised(const void* object, core::Word tag, core::Word variants = 0) {
    auto* state = place<State>(object);
    // A tag never changes, so only a wrong one is worth a trip to memory.
    const bool good =
        state != nullptr && ((Memory::load(&state->tag) & ~variants) == tag ||
                             (core::load_fresh(Memory{}, &state->tag) & ~variants) == tag);
    return good ? state : nullptr;
}

}  // namespace xmp::firmware
