// Numbers that no other process is likely to draw.
#pragma once

#include <sys/random.h>
#include <unistd.h>

#include "clock.hpp"

namespace xmp::os {

inline uint64_t random_bits() {
    uint64_t bits = 0;
    if (getrandom(&bits, sizeof bits, GRND_NONBLOCK) != sizeof bits) {
        bits = (now() ^ static_cast<uint64_t>(getpid()) << 40) * 0x9E3779B97F4A7C15;
    }
    return bits;
}

}  // namespace xmp::os
