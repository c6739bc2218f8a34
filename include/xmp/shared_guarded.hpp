// xmp::shared_guarded<T>.
#ifndef LIBXMP_SHARED_GUARDED_HPP
#define LIBXMP_SHARED_GUARDED_HPP

#include <xmp/guarded.hpp>
#include <xmp/shared_mutex.hpp>

namespace xmp {

// As xmp::guarded<T>, with a reader-writer lock, so that many threads can read the data at once.
//
//     xmp::shared_guarded<Routes> routes(segment, "routes", rebuild);
//     const Hop hop = routes.lock_shared()->next_hop(address);
template <class T>
class shared_guarded {
public:
    // Holds the lock for as long as it lives, in the thread that locked. `Data` is T or const T.
    template <class Data>
    class access {
    public:
        Data& operator*() const noexcept { return *data_; }
        Data* operator->() const noexcept { return data_; }

        // As guarded's.
        void abandon() {
            static_assert(!std::is_const_v<Data>, "a reader has changed nothing");
            detail::require_held(lock_);
            thread_.require();
            xmp_cache_writeback(data_, sizeof(T));
            std::exchange(lock_, nullptr)->abandon();
        }

        access(access&& other) noexcept
            : data_(other.data_),
              lock_(std::exchange(other.lock_, nullptr)),
              thread_(other.thread_) {}
        access& operator=(access&&) = delete;
        ~access() {
            if (lock_ != nullptr) {
                thread_.require();
                xmp_cache_writeback(data_, std::is_const_v<Data> ? 0 : sizeof(T));
                detail::note_unlocked(xmp_rwlock_unlock(lock_->native_handle()));
            }
        }

    private:
        friend class shared_guarded;

        // The lock is already held.
        explicit access(const shared_guarded& owner) : data_(owner.data_), lock_(owner.lock_) {
            xmp_cache_invalidate(data_, sizeof(T));
        }

        Data* data_;
        shared_mutex* lock_;
        detail::home_thread thread_;
    };

    shared_guarded(segment& home, const std::string& name, std::function<void(T&)> repair = {})
        : data_(&home.data<T>(name)),
          lock_(&home.shared_mutex(name + ".lock")),
          repair_(std::move(repair)) {}

    shared_guarded(segment& home, const std::string& name, std::function<void(T&)> repair,
                   const std::function<void(T&)>& initialise)
        : shared_guarded(home, name, std::move(repair)) {
        if (initialise) {
            detail::initialise_once(home, name, *data_, *lock_, repair_, initialise);
        }
    }

    [[nodiscard]] access<T> lock() const {
        lock_->lock(repairer());
        return access<T>(*this);
    }

    [[nodiscard]] access<const T> lock_shared() const {
        lock_->lock_shared(repairer());
        return access<const T>(*this);
    }

    // As guarded's.
    template <class Change>
    auto update(Change&& change) const {
        return detail::change_or_abandon(lock(), change);
    }

    // These are empty if the time ran out.
    template <class Rep, class Period>
    [[nodiscard]] std::optional<access<T>> try_lock_for(
        std::chrono::duration<Rep, Period> time) const {
        return access_if<T>(lock_->try_lock_for(time, repairer()));
    }

    template <class Rep, class Period>
    [[nodiscard]] std::optional<access<const T>> try_lock_shared_for(
        std::chrono::duration<Rep, Period> time) const {
        return access_if<const T>(lock_->try_lock_shared_for(time, repairer()));
    }

private:
    template <class Data>
    std::optional<access<Data>> access_if(bool locked) const {
        return locked ? std::optional<access<Data>>(access<Data>(*this)) : std::nullopt;
    }

    auto repairer() const {
        return [this] { detail::repair_data(*data_, repair_); };
    }

    T* data_;
    shared_mutex* lock_;
    std::function<void(T&)> repair_;
};

}  // namespace xmp

#endif
