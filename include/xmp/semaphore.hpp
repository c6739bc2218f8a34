// xmp::semaphore.
#ifndef LIBXMP_SEMAPHORE_HPP
#define LIBXMP_SEMAPHORE_HPP

#include <cstddef>

#include <xmp/segment.hpp>
#include <xmp/timeout.hpp>
#include <xmp/watch.hpp>

namespace xmp {

// The semaphore itself, in shared memory, with the calls of std::counting_semaphore. Get one from
// segment::semaphore(), or construct one in place.
class semaphore {
public:
    // `flags` is 0 or XMP_SEMAPHORE_UNDO.
    semaphore(segment& home, unsigned value, unsigned flags = 0) {
        detail::check(xmp_semaphore_init(&state_, home.native_handle(), value, flags));
    }
    semaphore(const semaphore&) = delete;
    semaphore& operator=(const semaphore&) = delete;

    static constexpr std::ptrdiff_t max() noexcept { return XMP_SEMAPHORE_VALUE_MAX; }

    void release(std::ptrdiff_t permits = 1) {
        for (; permits > 0; --permits) {
            detail::check(xmp_semaphore_post(&state_));
        }
    }

    void acquire() { detail::check(xmp_semaphore_wait(&state_)); }
    bool try_acquire() { return detail::in_time(xmp_semaphore_trywait(&state_)); }

    template <class Rep, class Period>
    bool try_acquire_for(std::chrono::duration<Rep, Period> time) {
        return detail::in_time(xmp_semaphore_wait_for(&state_, detail::nanoseconds(time)));
    }

    template <class Clock, class Duration>
    bool try_acquire_until(std::chrono::time_point<Clock, Duration> deadline) {
        return try_acquire_for(detail::time_left(deadline));
    }

    [[nodiscard]] xmp::watch watch() { return xmp::watch(&state_); }

    int value() const noexcept { return xmp_semaphore_value(&state_); }
    xmp_semaphore* native_handle() noexcept { return &state_; }

private:
    xmp_semaphore state_;
};

}  // namespace xmp

#endif
