// xmp::guarded<T>.
#ifndef LIBXMP_GUARDED_HPP
#define LIBXMP_GUARDED_HPP

#include <algorithm>
#include <functional>
#include <memory>
#include <optional>

#include <xmp/condition.hpp>
#include <xmp/semaphore.hpp>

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

// How far an initialiser has come. Stored segments keep that in a semaphore's value, which can be
// read without the lock, so this class is all that knows of the semaphore. Only the lock's holder
// moves on.
class initialiser_stage {
public:
    enum stage { running = 0, not_started = 1, finished = 2 };

    initialiser_stage(segment& home, const std::string& name)
        : stored_(home.semaphore(name + ".init", not_started)) {}

    bool is(stage wanted) const { return stored_.value() == wanted; }
    void start() { stored_.try_acquire(); }
    void finish() { stored_.release(finished - stored_.value()); }

private:
    semaphore& stored_;
};

template <class T, class Lock>
void initialise_once(segment& home, const std::string& name, T& data, Lock& lock,
                     const std::function<void(T&)>& repair,
                     const std::function<void(T&)>& initialise) {
    initialiser_stage stage(home, name);
    if (stage.is(initialiser_stage::finished)) {
        return;
    }
    auto* bytes = reinterpret_cast<unsigned char*>(std::addressof(data));
    // Data that a program without the initialiser has already changed is left alone.
    const auto is_due = [&] {
        xmp_cache_invalidate(bytes, sizeof data);
        return stage.is(initialiser_stage::running) ||
               (stage.is(initialiser_stage::not_started) &&
                std::all_of(bytes, bytes + sizeof data,
                            [](unsigned char byte) { return byte == 0; }));
    };
    lock.lock([&] {
        if (!is_due()) {
            repair_data(data, repair);
        }
    });
    const std::lock_guard<Lock> held(lock, std::adopt_lock);
    if (is_due()) {
        stage.start();
        repair_data<T>(data, [&](T& blank) {
            std::fill_n(bytes, sizeof data, 0);
            initialise(blank);
        });
    }
    stage.finish();
}

// Returns `change(data)`. If that throws, the next locker repairs.
template <class Access, class Change>
auto change_or_abandon(Access held, Change& change) {
    try {
        return change(*held);
    } catch (...) {
        held.abandon();
        throw;
    }
}

}  // namespace detail

// A handle on shared data that can be reached only with its mutex held. It invalidates the data
// after locking and writes it back before unlocking. The data is the segment's object `name`, and
// the mutex is `name` + ".lock".
//
//     xmp::guarded<Account> account(segment, "account", [](Account& torn) { torn.audit(); });
//     account.lock()->balance += 10;
//
// The data starts as zeroes. To give it another first value, pass `initialise` in every process.
// One of them runs it, on zeroed data and with the mutex held, before any of their constructors
// returns. If that process is killed in it, or it throws, the next constructor starts it again. It
// never runs on data that is already in use. Its progress is the object `name` + ".init".
//
//     xmp::guarded<Account> account(segment, "account", audit, [](Account& it) { it.limit = 50; });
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

        // Ends the access with the data half changed, so that the next locker repairs it.
        void abandon() {
            thread_.require();
            write_back();
            lock_.release()->abandon();
        }

        access(access&&) noexcept = default;
        access& operator=(access&&) = delete;
        ~access() {
            if (lock_.owns_lock()) {
                thread_.require();
                detail::note_unlocked(xmp_mutex_unlock_data(lock_.release()->native_handle(),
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

    // `repair` may be nullptr.
    guarded(segment& home, const std::string& name, std::function<void(T&)> repair,
            const std::function<void(T&)>& initialise)
        : guarded(home, name, std::move(repair)) {
        if (initialise) {
            detail::initialise_once(home, name, *data_, *mutex_, repair_, initialise);
        }
    }

    [[nodiscard]] access lock() const& {
        mutex_->lock(repairer());
        return access(*this);
    }

    // Returns `change(data)`, by value, with the mutex held. Unlike an access, it takes an
    // exception to mean that the data is half changed.
    template <class Change>
    auto update(Change&& change) const {
        return detail::change_or_abandon(lock(), change);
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
