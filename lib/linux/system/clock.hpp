// The monotonic clock, in nanoseconds.
#pragma once

#include <cstdint>
#include <ctime>

namespace xmp::os {

inline constexpr uint64_t microsecond = 1'000;
inline constexpr uint64_t millisecond = 1'000'000;
inline constexpr uint64_t second = 1'000'000'000;

inline uint64_t read_clock(clockid_t clock) {
    timespec time;
    clock_gettime(clock, &time);
    return static_cast<uint64_t>(time.tv_sec) * second + static_cast<uint64_t>(time.tv_nsec);
}

inline uint64_t now() {
    return read_clock(CLOCK_MONOTONIC);
}

// Several times cheaper, and up to 10 ms behind.
inline uint64_t roughly_now() {
    return read_clock(CLOCK_MONOTONIC_COARSE);
}

}  // namespace xmp::os
