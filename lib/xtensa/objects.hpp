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

// The one bit in which the tags of one kind may differ.
inline constexpr core::Word variant = 1;

// Null also if the object does not start with this tag.
[[gnu::noinline]] inline void* tagged(const void* object, core::Word tag) {
    auto* word = place<core::Word>(object);
    // A tag never changes, so only a wrong one is worth a trip to memory.
    const bool good = word != nullptr && ((Memory::load(word) ^ tag) <= variant ||
                                          (core::load_fresh(Memory{}, word) ^ tag) <= variant);
    return good ? word : nullptr;
}

template <class State>
State* initialised(const void* object, core::Word tag) {
    static_assert(offsetof(State, tag) == 0);
    return static_cast<State*>(tagged(object, tag));
}

}  // namespace xmp::firmware
