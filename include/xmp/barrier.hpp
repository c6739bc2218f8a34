// xmp::barrier.
#ifndef LIBXMP_BARRIER_HPP
#define LIBXMP_BARRIER_HPP

#include <string>
#include <utility>

#include <xmp/segment.hpp>
#include <xmp/timeout.hpp>

namespace xmp {

// One thread's membership of a barrier: it joins when made and leaves when destroyed. Make exactly
// one in each thread that takes part, after any fork(), and destroy it there, before its segment.
// Leaving does not lower the count. Waits on a broken barrier throw owner_died.
class barrier {
public:
    enum class result { passed, serial, timed_out };

    barrier(segment& home, const std::string& name, unsigned count)
        : barrier(find(home, name, count)) {}
    explicit barrier(xmp_barrier& embedded) : state_(&embedded) {
        detail::check(xmp_barrier_join(state_));
    }
    barrier(barrier&& other) noexcept
        : state_(std::exchange(other.state_, nullptr)), thread_(other.thread_) {}
    barrier& operator=(barrier&&) = delete;
    ~barrier() {
        if (state_ != nullptr && thread_.is_here()) {
            xmp_barrier_leave(state_);
        } else if (state_ != nullptr) {
            detail::complain(
                "an xmp::barrier was destroyed on another thread than its own, which stays a "
                "member");
        }
    }

    // True for one thread in each round.
    bool arrive_and_wait() { return outcome(xmp_barrier_wait(state_)) == result::serial; }

    template <class Rep, class Period>
    result arrive_and_wait_for(std::chrono::duration<Rep, Period> time) {
        return outcome(xmp_barrier_wait_for(state_, detail::nanoseconds(time)));
    }

    template <class Clock, class Duration>
    result arrive_and_wait_until(std::chrono::time_point<Clock, Duration> deadline) {
        return arrive_and_wait_for(detail::time_left(deadline));
    }

    void reset() { detail::check(xmp_barrier_reset(state_)); }
    int broken_by() const noexcept { return xmp_barrier_broken_by(state_); }
    xmp_barrier* native_handle() const noexcept { return state_; }

private:
    static xmp_barrier& find(segment& home, const std::string& name, unsigned count) {
        xmp_barrier* found = nullptr;
        detail::check(
            xmp_segment_barrier(home.native_handle(), detail::c_name(name), count, &found));
        return *found;
    }

    static result outcome(int code) {
        if (code == ETIMEDOUT) {
            return result::timed_out;
        }
        detail::check(code);
        return code == XMP_BARRIER_SERIAL ? result::serial : result::passed;
    }

    xmp_barrier* state_;
    detail::home_thread thread_;
};

}  // namespace xmp

#endif
