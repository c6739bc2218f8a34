// Durations and deadlines, as the timeouts of <xmp/xmp.h>.
#ifndef LIBXMP_TIMEOUT_HPP
#define LIBXMP_TIMEOUT_HPP

#include <chrono>
#include <cstdint>

#include <xmp/xmp.h>

namespace xmp::detail {

// Rounds up. A negative time tries once; one too long to count waits for ever.
template <class Rep, class Period>
std::uint64_t nanoseconds(std::chrono::duration<Rep, Period> time) {
    const long double ns = std::chrono::duration<long double, std::nano>(time).count();
    if (!(ns > 0)) {
        return 0;
    }
    if (ns >= static_cast<long double>(INT64_MAX)) {
        return XMP_FOREVER;
    }
    const auto whole = static_cast<std::uint64_t>(ns);
    return static_cast<long double>(whole) < ns ? whole + 1 : whole;
}

// In floating point, so that time_point::min() and max() cannot overflow.
template <class Clock, class Duration>
std::chrono::duration<long double> time_left(std::chrono::time_point<Clock, Duration> deadline) {
    using seconds = std::chrono::duration<long double>;
    return seconds(deadline.time_since_epoch()) - seconds(Clock::now().time_since_epoch());
}

template <class Rep, class Period>
auto deadline_after(std::chrono::duration<Rep, Period> time) {
    return std::chrono::steady_clock::now() + std::chrono::duration<long double>(time);
}

}  // namespace xmp::detail

#endif
