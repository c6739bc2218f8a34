// xmp::condition.
#ifndef LIBXMP_CONDITION_HPP
#define LIBXMP_CONDITION_HPP

#include <condition_variable>

#include <xmp/mutex.hpp>

namespace xmp {

// The condition variable itself, in shared memory, like xmp::mutex. `Lock` is a std::unique_lock or
// a Boost scoped_lock of an xmp::mutex. If a wait throws owner_died, or its repair throws, `lock`
// no longer owns the mutex.
class condition {
public:
    explicit condition(segment& home) {
        detail::check(xmp_cond_init(&state_, home.native_handle()));
    }
    condition(const condition&) = delete;
    condition& operator=(const condition&) = delete;

    void notify_one() { detail::check(xmp_cond_signal(&state_)); }
    void notify_all() { detail::check(xmp_cond_broadcast(&state_)); }

    // The forms without a predicate may return with no signal: see xmp_cond_wait().
    template <class Lock>
    void wait(Lock& lock) {
        wait_once(lock, XMP_FOREVER, detail::no_repair{});
    }

    template <class Lock, class Rep, class Period>
    std::cv_status wait_for(Lock& lock, std::chrono::duration<Rep, Period> time) {
        return wait_once(lock, detail::nanoseconds(time), detail::no_repair{});
    }

    template <class Lock, class Clock, class Duration>
    std::cv_status wait_until(Lock& lock, std::chrono::time_point<Clock, Duration> deadline) {
        return wait_for(lock, detail::time_left(deadline));
    }

    template <class Lock, class Predicate, class Repair = detail::no_repair>
    void wait(Lock& lock, Predicate ready, Repair&& repair = {}) {
        while (!ready()) {
            wait_once(lock, XMP_FOREVER, repair);
        }
    }

    // These two return the predicate's last value.
    template <class Lock, class Rep, class Period, class Predicate,
              class Repair = detail::no_repair>
    bool wait_for(Lock& lock, std::chrono::duration<Rep, Period> time, Predicate ready,
                  Repair&& repair = {}) {
        const auto deadline = detail::deadline_after(time);
        while (!ready()) {
            const std::uint64_t ns = detail::nanoseconds(detail::time_left(deadline));
            if (wait_once(lock, ns, repair) == std::cv_status::timeout || ns == 0) {
                return ready();
            }
        }
        return true;
    }

    template <class Lock, class Clock, class Duration, class Predicate,
              class Repair = detail::no_repair>
    bool wait_until(Lock& lock, std::chrono::time_point<Clock, Duration> deadline, Predicate ready,
                    Repair&& repair = {}) {
        return wait_for(lock, detail::time_left(deadline), std::move(ready), repair);
    }

    // Call this before you reuse its memory. It throws if a living thread still waits.
    void destroy() { detail::check(xmp_cond_destroy(&state_)); }

    xmp_cond* native_handle() noexcept { return &state_; }

private:
    template <class Lock, class Repair>
    std::cv_status wait_once(Lock& lock, std::uint64_t ns, Repair&& repair) {
        detail::require_held(lock);
        mutex& held = *lock.mutex();
        const int result = xmp_cond_wait_for(&state_, held.native_handle(), ns);
        return held.settle(result, repair, lock) ? std::cv_status::no_timeout
                                                 : std::cv_status::timeout;
    }

    xmp_cond state_;
};

}  // namespace xmp

#endif
