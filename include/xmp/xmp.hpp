// libxmp for C++17 and later: a thin RAII layer over <xmp/xmp.h>, which documents each call.
//
// Failures throw std::system_error with the errno value and the text of xmp_last_error().
//
// An owner's death is never swallowed. A call that takes a mutex either runs the repair function
// that you gave it, with the mutex held, or throws xmp::owner_died. If it throws that, or if the
// repair throws, the mutex is left unlocked and still marked, so the next locker is told again.
//
// A deadline on any clock becomes a timeout at the call, so setting that clock later has no effect.
#ifndef LIBXMP_XMP_HPP
#define LIBXMP_XMP_HPP

#include <cerrno>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <functional>
#include <mutex>
#include <optional>
#include <string>
#include <system_error>
#include <type_traits>
#include <utility>

#include <xmp/xmp.h>

namespace xmp {

// A mutex's owner or a barrier's member died.
class owner_died : public std::system_error {
public:
    explicit owner_died(const std::string& what)
        : std::system_error(EOWNERDEAD, std::generic_category(), what) {}
};

namespace detail {

inline void check(int result) {
    if (result == EOWNERDEAD) {
        throw owner_died(xmp_last_error());
    }
    if (result > 0) {
        throw std::system_error(result, std::generic_category(), xmp_last_error());
    }
}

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

// C would see only the part before a null character, and so find another object.
inline const char* c_name(const std::string& name) {
    if (name.find('\0') != std::string::npos) {
        throw std::system_error(EINVAL, std::generic_category(), "a name has a null character");
    }
    return name.c_str();
}

template <class Lock>
void require_held(const Lock& lock) {
    if (!lock) {
        throw std::system_error(EPERM, std::generic_category(), "the lock does not own its mutex");
    }
}

struct no_repair {
    [[noreturn]] void operator()() const {
        throw owner_died("an owner died holding the mutex; lock it with a repair function");
    }
};

}  // namespace detail

class mutex;
class condition;

// An open segment. References into it last until it is closed.
class segment {
public:
    struct options : xmp_segment_options {
        options() : xmp_segment_options XMP_SEGMENT_OPTIONS_INIT {}
    };

    explicit segment(const std::string& name, const xmp_segment_options& settings = options()) {
        detail::check(xmp_segment_open(&handle_, detail::c_name(name), &settings));
    }
    segment(segment&& other) noexcept : handle_(std::exchange(other.handle_, nullptr)) {}
    segment& operator=(segment other) noexcept {
        std::swap(handle_, other.handle_);
        return *this;
    }
    ~segment() {
        if (handle_ != nullptr) {
            xmp_segment_close(handle_);
        }
    }

    // False if there was no such segment.
    static bool unlink(const std::string& name) {
        const int result = xmp_segment_unlink(detail::c_name(name));
        detail::check(result == ENOENT ? 0 : result);
        return result == 0;
    }

    // These find an object by name, or create it.
    xmp::mutex& mutex(const std::string& name) & {
        xmp_mutex* found = nullptr;
        detail::check(xmp_segment_mutex(handle_, detail::c_name(name), &found));
        return *reinterpret_cast<xmp::mutex*>(found);
    }

    xmp::condition& condition(const std::string& name) & {
        xmp_cond* found = nullptr;
        detail::check(xmp_segment_cond(handle_, detail::c_name(name), &found));
        return *reinterpret_cast<xmp::condition*>(found);
    }

    // No constructor or member initialiser runs: a new T is all zero bytes.
    template <class T>
    T& data(const std::string& name) & {
        return *array<T>(name, 1);
    }

    template <class T>
    T* array(const std::string& name, std::size_t count) & {
        static_assert(std::is_trivially_destructible_v<T> && !std::is_polymorphic_v<T>,
                      "shared data cannot own resources or have virtual functions");
        static_assert(alignof(T) <= XMP_CACHE_LINE, "shared data is aligned to one cache line");
        if (count > SIZE_MAX / sizeof(T)) {
            throw std::system_error(EOVERFLOW, std::generic_category(),
                                    "array \"" + name + "\" is larger than any segment");
        }
        void* found = nullptr;
        detail::check(xmp_segment_data(handle_, detail::c_name(name), count * sizeof(T), &found));
        return static_cast<T*>(found);
    }

    // Those that it was created with.
    options get_options() const {
        options settings;
        detail::check(xmp_segment_get_options(handle_, &settings));
        return settings;
    }

    int core_id() const noexcept { return xmp_core_id(handle_); }
    xmp_segment* native_handle() const noexcept { return handle_; }

private:
    xmp_segment* handle_ = nullptr;
};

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

    void unlock() { detail::check(xmp_mutex_unlock(&state_)); }

    int owner() const noexcept { return xmp_mutex_owner(&state_); }
    xmp_mutex* native_handle() noexcept { return &state_; }

private:
    friend class condition;

    // Deals with the result of a call that locks. False if it was busy or timed out. A failed
    // repair unlocks through `holder`, so that a guard knows of it.
    template <class Repair, class Holder>
    bool settle(int result, Repair& repair, Holder& holder) {
        if (result == EOWNERDEAD) {
            try {
                repair();
            } catch (...) {
                holder.unlock();
                throw;
            }
            xmp_mutex_consistent(&state_);
            return true;
        }
        if (result == EBUSY || result == ETIMEDOUT) {
            return false;
        }
        detail::check(result);
        return true;
    }

    xmp_mutex state_;
};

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

    // The forms without a predicate may return with no signal.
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
    barrier(barrier&& other) noexcept : state_(std::exchange(other.state_, nullptr)) {}
    barrier& operator=(barrier&&) = delete;
    ~barrier() {
        if (state_ != nullptr) {
            xmp_barrier_leave(state_);
        }
    }

    // True for one core in each round.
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
};

// A handle on shared data that can be reached only with its mutex held. It invalidates the data
// after locking and writes it back before unlocking. The data is the segment's object `name`, and
// the mutex is `name` + ".lock".
//
//     xmp::guarded<Account> account(segment, "account", [](Account& torn) { torn.audit(); });
//     account.lock()->balance += 10;
template <class T>
class guarded {
public:
    // Holds the mutex for as long as it lives, which must not be longer than its `guarded` does. If
    // a wait throws, the mutex may be gone: let the access go too.
    class access {
    public:
        T& operator*() const noexcept { return *owner_->data_; }
        T* operator->() const noexcept { return owner_->data_; }

        // Waits until `ready(data)` holds, with the mutex free meanwhile.
        template <class Predicate>
        void wait(condition& changed, Predicate ready) {
            wait_for(changed, std::chrono::hours::max(), std::move(ready));
        }

        // These two return the predicate's last value.
        template <class Rep, class Period, class Predicate>
        bool wait_for(condition& changed, std::chrono::duration<Rep, Period> time,
                      Predicate ready) {
            write_back();
            const auto refreshed_and_ready = [&] {
                xmp_cache_invalidate(owner_->data_, sizeof(T));
                return ready(std::as_const(*owner_->data_));
            };
            return changed.wait_for(lock_, time, refreshed_and_ready, owner_->repairer());
        }

        template <class Clock, class Duration, class Predicate>
        bool wait_until(condition& changed, std::chrono::time_point<Clock, Duration> deadline,
                        Predicate ready) {
            return wait_for(changed, detail::time_left(deadline), std::move(ready));
        }

        // These write the data back first, as a signal needs.
        void notify_one(condition& changed) {
            write_back();
            changed.notify_one();
        }
        void notify_all(condition& changed) {
            write_back();
            changed.notify_all();
        }

        access(access&&) noexcept = default;
        access& operator=(access&&) = delete;
        ~access() {
            if (lock_.owns_lock()) {
                xmp_mutex_unlock_data(lock_.release()->native_handle(), owner_->data_, sizeof(T));
            }
        }

    private:
        friend class guarded;

        // The mutex is already held.
        explicit access(const guarded& owner)
            : owner_(&owner), lock_(*owner.mutex_, std::adopt_lock) {
            xmp_cache_invalidate(owner.data_, sizeof(T));
        }

        void write_back() const {
            detail::require_held(lock_);
            xmp_cache_writeback(owner_->data_, sizeof(T));
        }

        const guarded* owner_;
        std::unique_lock<mutex> lock_;
    };

    guarded(segment& home, const std::string& name, std::function<void(T&)> repair = {})
        : data_(&home.data<T>(name)),
          mutex_(&home.mutex(name + ".lock")),
          repair_(std::move(repair)) {}

    [[nodiscard]] access lock() const& {
        mutex_->lock(repairer());
        return access(*this);
    }

    // These are empty if the mutex was busy, or the time ran out.
    [[nodiscard]] std::optional<access> try_lock() const& {
        return access_if(mutex_->try_lock(repairer()));
    }

    template <class Rep, class Period>
    [[nodiscard]] std::optional<access> try_lock_for(
        std::chrono::duration<Rep, Period> time) const& {
        return access_if(mutex_->try_lock_for(time, repairer()));
    }

    // An access would outlive a temporary.
    void lock() const&& = delete;
    void try_lock() const&& = delete;
    template <class Rep, class Period>
    void try_lock_for(std::chrono::duration<Rep, Period>) const&& = delete;

    int owner() const noexcept { return mutex_->owner(); }

private:
    std::optional<access> access_if(bool locked) const {
        return locked ? std::optional<access>(access(*this)) : std::nullopt;
    }

    auto repairer() const {
        return [this] { run_repair(); };
    }

    void run_repair() const {
        if (!repair_) {
            detail::no_repair{}();
        }
        xmp_cache_invalidate(data_, sizeof(T));
        try {
            repair_(*data_);
        } catch (...) {
            // A line left dirty could be evicted over a later owner's work.
            xmp_cache_writeback(data_, sizeof(T));
            throw;
        }
        xmp_cache_writeback(data_, sizeof(T));
    }

    T* data_;
    mutex* mutex_;
    std::function<void(T&)> repair_;
};

}  // namespace xmp

#endif
