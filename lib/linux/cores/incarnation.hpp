// Tells this process from its parent, however it was forked, with no system call.
#pragma once

#include <atomic>
#include <cstdint>

namespace xmp::os {

// Points into a page that the kernel wipes in a child. The word is 0 until the library has noticed
// the fork, and otherwise a multiple of `incarnation_unit` that no ancestor had.
[[gnu::visibility("hidden")]] extern std::atomic<uint64_t>* incarnation_word;

inline constexpr uint64_t incarnation_unit = uint64_t{1} << 33;

inline uint64_t incarnation() {
    return incarnation_word->load(std::memory_order_relaxed);
}

}  // namespace xmp::os
