// xmp::mutex.
#ifndef LIBXMP_MUTEX_HPP
#define LIBXMP_MUTEX_HPP

#include <mutex>

#include <xmp/segment.hpp>
#include <xmp/timeout.hpp>

namespace xmp {

namespace detail {

template <class Lock>
void require_held(const Lock& lock) {
    if (!lock) {
        throw error(EPERM, "the lock does not own its mutex");
    }
}

struct no_repair {
    [[noreturn]] void operator()() const {
        throw owner_died(std::string(xmp_last_error()) + ", by locking it with a repair function");
    }
};

// Deals with the result of a call that locks. False if it was busy or timed out. A failed repair
// unlocks through `holder`, so that a guard knows of it.
template <class Repair, class Holder, class MarkConsistent>
bool settle(int result, Repair& repair, Holder& holder, MarkConsistent mark_consistent) {
    if (result != EOWNERDEAD) {
        return in_time(result);
    }
    try {
        repair();
    } catch (...) {
        holder.unlock();
        throw;
    }
    mark_consistent();
    return true;
}

}  // namespace detail

// The mutex itself, in shared memory: get one from segment::mutex(), or construct one in place.
// It is TimedLockable. To repair under a standard guard, call lock(repair) and then adopt the lock.
class mutex {
public:
    explicit mutex(segment& home) { detail::check(xmp_mutex_init(&state_, home.native_handle())); }
    mutex(const mutex&) = delete;
    mutex& operator=(const mutex&) = delete;

    template <class Repair = detail::no_repair>
    void lock(Repair&& repair = {}) {
        settle(xmp_mutex_lock(&state_), repair, *this);
    }

    template <class Repair = detail::no_repair>
    bool try_lock(Repair&& repair = {}) {
        return settle(xmp_mutex_trylock(&state_), repair, *this);
    }

    template <class Rep, class Period, class Repair = detail::no_repair>
    bool try_lock_for(std::chrono::duration<Rep, Period> time, Repair&& repair = {}) {
        return settle(xmp_mutex_lock_for(&state_, detail::nanoseconds(time)), repair, *this);
    }

    template <class Clock, class Duration, class Repair = detail::no_repair>
    bool try_lock_until(std::chrono::time_point<Clock, Duration> deadline, Repair&& repair = {}) {
        return try_lock_for(detail::time_left(deadline), repair);
    }

    void unlock() { detail::check_unlocked(xmp_mutex_unlock(&state_)); }

    // Unlocks, and the next locker is told as if this thread had died.
    void abandon() { detail::check_unlocked(xmp_mutex_abandon(&state_)); }

    int owner() const noexcept { return xmp_mutex_owner(&state_); }
    xmp_mutex* native_handle() noexcept { return &state_; }

protected:
    mutex() = default;

private:
    friend class condition;

    template <class Repair, class Holder>
    bool settle(int result, Repair& repair, Holder& holder) {
        return detail::settle(result, repair, holder, [this] { xmp_mutex_consistent(&state_); });
    }

    xmp_mutex state_;
};

}  // namespace xmp

#endif
