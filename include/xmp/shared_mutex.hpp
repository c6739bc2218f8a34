// xmp::shared_mutex.
#ifndef LIBXMP_SHARED_MUTEX_HPP
#define LIBXMP_SHARED_MUTEX_HPP

#include <shared_mutex>

#include <xmp/mutex.hpp>

namespace xmp {

// The reader-writer lock itself, in shared memory, like xmp::mutex. It works with std::unique_lock
// and std::shared_lock. A repair always runs with the lock held for writing; a reader then unlocks
// and asks again, with its whole timeout.
class shared_mutex {
public:
    explicit shared_mutex(segment& home) {
        detail::check(xmp_rwlock_init(&state_, home.native_handle()));
    }
    shared_mutex(const shared_mutex&) = delete;
    shared_mutex& operator=(const shared_mutex&) = delete;

    template <class Repair = detail::no_repair>
    void lock(Repair&& repair = {}) {
        exclusively(xmp_rwlock_wrlock_for, XMP_FOREVER, repair);
    }

    template <class Repair = detail::no_repair>
    bool try_lock(Repair&& repair = {}) {
        return exclusively([](xmp_rwlock* it, std::uint64_t) { return xmp_rwlock_trywrlock(it); },
                           0, repair);
    }

    template <class Rep, class Period, class Repair = detail::no_repair>
    bool try_lock_for(std::chrono::duration<Rep, Period> time, Repair&& repair = {}) {
        return exclusively(xmp_rwlock_wrlock_for, detail::nanoseconds(time), repair);
    }

    template <class Clock, class Duration, class Repair = detail::no_repair>
    bool try_lock_until(std::chrono::time_point<Clock, Duration> deadline, Repair&& repair = {}) {
        return try_lock_for(detail::time_left(deadline), repair);
    }

    void unlock() { detail::check_unlocked(xmp_rwlock_unlock(&state_)); }

    // As xmp::mutex's, for a writer.
    void abandon() { detail::check_unlocked(xmp_rwlock_abandon(&state_)); }

    template <class Repair = detail::no_repair>
    void lock_shared(Repair&& repair = {}) {
        shared(xmp_rwlock_rdlock_for, XMP_FOREVER, repair);
    }

    template <class Repair = detail::no_repair>
    bool try_lock_shared(Repair&& repair = {}) {
        return shared([](xmp_rwlock* it, std::uint64_t) { return xmp_rwlock_tryrdlock(it); }, 0,
                      repair);
    }

    template <class Rep, class Period, class Repair = detail::no_repair>
    bool try_lock_shared_for(std::chrono::duration<Rep, Period> time, Repair&& repair = {}) {
        return shared(xmp_rwlock_rdlock_for, detail::nanoseconds(time), repair);
    }

    template <class Clock, class Duration, class Repair = detail::no_repair>
    bool try_lock_shared_until(std::chrono::time_point<Clock, Duration> deadline,
                               Repair&& repair = {}) {
        return try_lock_shared_for(detail::time_left(deadline), repair);
    }

    void unlock_shared() { detail::check_unlocked(xmp_rwlock_unlock(&state_)); }

    xmp_rwlock* native_handle() noexcept { return &state_; }

private:
    template <class Repair>
    bool settle(int result, Repair& repair) {
        return detail::settle(result, repair, *this, [this] { xmp_rwlock_consistent(&state_); });
    }

    template <class Call, class Repair>
    bool exclusively(Call call, std::uint64_t ns, Repair& repair) {
        return settle(call(&state_, ns), repair);
    }

    template <class Call, class Repair>
    bool shared(Call call, std::uint64_t ns, Repair& repair) {
        int result = 0;
        while ((result = call(&state_, ns)) == EOWNERDEAD) {
            settle(result, repair);
            unlock();
        }
        return detail::in_time(result);
    }

    xmp_rwlock state_;
};

}  // namespace xmp

#endif
