// xmp::guarded<T>.
#ifndef LIBXMP_GUARDED_HPP
#define LIBXMP_GUARDED_HPP

#include <functional>
#include <memory>
#include <optional>

#include <xmp/condition.hpp>

namespace xmp {

namespace detail {

template <class T>
void repair_data(T& data, const std::function<void(T&)>& repair) {
    if (!repair) {
        no_repair{}();
    }
    xmp_cache_invalidate(std::addressof(data), sizeof data);
    try {
        repair(data);
    } catch (...) {
        // A line left dirty could be evicted over a later owner's work.
        xmp_cache_writeback(std::addressof(data), sizeof data);
        throw;
    }
    xmp_cache_writeback(std::addressof(data), sizeof data);
}

}  // namespace detail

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
    // a wait throws, the mutex may be gone: let the access go too. Only the thread that locked can
    // unlock, so destroying it on another ends the program.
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
                thread_.require(xmp_mutex_unlock_data(lock_.release()->native_handle(),
                                                      owner_->data_, sizeof(T)));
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
        detail::home_thread thread_;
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
        return [this] { detail::repair_data(*data_, repair_); };
    }

    T* data_;
    mutex* mutex_;
    std::function<void(T&)> repair_;
};

}  // namespace xmp

#endif
