// xmp::queue<T>.
#ifndef LIBXMP_QUEUE_HPP
#define LIBXMP_QUEUE_HPP

#include <memory>
#include <new>
#include <optional>
#include <type_traits>

#include <xmp/queue_base.hpp>

namespace xmp {

// A claimed message. Unless done() has been called, destroying this object gives the message back,
// so that neither an exception nor a kill loses it. Destroy it in the thread that took it.
template <class T>
class job : public detail::job_base {
public:
    job(xmp_queue* from, const detail::delivery& got) noexcept : job_base(from, got) {}

    const T& operator*() const noexcept { return *operator->(); }
    const T* operator->() const noexcept { return static_cast<const T*>(message_); }
};

// A place for a message, which is to be filled where it lies. It holds leftovers at first. Unless
// commit() has been called, destroying this object frees the place. Destroy it in the thread that
// reserved it.
template <class T>
class reservation : public detail::loan {
public:
    reservation(xmp_queue* from, void* place) noexcept : loan(from, place) {}

    T& operator*() const noexcept { return *operator->(); }
    T* operator->() const noexcept { return static_cast<T*>(const_cast<void*>(message_)); }

    // Sends the message, which must not be touched afterwards.
    void commit() { loan::commit(sizeof(T)); }
};

// A handle on a queue of T. All its users must send whole Ts. See also <xmp/queue_base.hpp>.
//
//     while (auto job = jobs.take()) {  // until the queue is closed and empty
//         run(*job);                    // if this throws or dies, the job goes to another
//         job.done();
//     }
template <class T>
class queue : public detail::queue_base<job<T>, reservation<T>> {
    static_assert(std::is_trivially_copyable_v<T>, "a message is copied as bytes");
    static_assert(alignof(T) <= XMP_CACHE_LINE, "a message is aligned to one cache line");

    using base = detail::queue_base<job<T>, reservation<T>>;
    using base::at_once;
    using base::forever;
    using base::state_;

public:
    // As a job, except that destroying it marks the message as done, even during an exception.
    class claimed : private job<T> {
    public:
        using job<T>::job;
        using job<T>::operator*;
        using job<T>::operator->;
        using job<T>::attempts;
        using job<T>::redelivered;

        claimed(claimed&&) noexcept = default;
        claimed& operator=(claimed&&) = delete;
        ~claimed() { this->end(xmp_queue_done); }
    };

    queue(segment& home, const std::string& name, unsigned capacity)
        : base(home, name, capacity, sizeof(T)) {}

    // One that exists, whatever its capacity.
    queue(segment& home, const std::string& name) : base(home, name) {
        if (const std::uint64_t size = this->info().message_size; size != sizeof(T)) {
            throw error(EEXIST, "queue \"" + name + "\" has message size " + std::to_string(size) +
                                    ", not " + std::to_string(sizeof(T)));
        }
    }

    // One that xmp_queue_init() has made, with sizeof(T) as its message size.
    explicit queue(xmp_queue* embedded) : base(embedded) {}

    void send(const T& message) const { send_for(message, forever); }
    bool try_send(const T& message) const { return send_for(message, at_once); }

    template <class Rep, class Period>
    bool send_for(const T& message, std::chrono::duration<Rep, Period> time) const {
        return detail::passed(xmp_queue_send_for(state_, std::addressof(message), sizeof(T),
                                                 detail::nanoseconds(time)));
    }

    // These set `*redelivered` as job::redelivered() would say. A long message is copied straight
    // to where the caller keeps the result, which may be in the heap.

    T receive(bool* redelivered = nullptr) const {
        if constexpr (is_short) {
            return *receive_for(forever, redelivered);
        } else {
            const claimed message = claim();
            tell(redelivered, message.redelivered());
            return T(*message);
        }
    }

    std::optional<T> try_receive(bool* redelivered = nullptr) const {
        return receive_for(at_once, redelivered);
    }

    template <class Rep, class Period>
    std::optional<T> receive_for(std::chrono::duration<Rep, Period> time,
                                 bool* redelivered = nullptr) const {
        if constexpr (is_short) {
            alignas(T) unsigned char bytes[sizeof(T)] = {};
            return copy_to(bytes, detail::nanoseconds(time), redelivered)
                       ? std::optional<T>(*std::launder(reinterpret_cast<T*>(bytes)))
                       : std::nullopt;
        } else {
            const std::optional<claimed> message = claim_for(time);
            tell(redelivered, message && message->redelivered());
            if (!message) {
                return std::nullopt;
            }
            return std::optional<T>(std::in_place, **message);
        }
    }

    // The same into an object that the caller has. False if the time ran out.
    template <class Rep = std::chrono::hours::rep, class Period = std::chrono::hours::period>
    bool receive_into(T& message, std::chrono::duration<Rep, Period> time = forever,
                      bool* redelivered = nullptr) const {
        return copy_to(std::addressof(message), detail::nanoseconds(time), redelivered);
    }

    [[nodiscard]] claimed claim() const { return *claim_for(forever); }
    [[nodiscard]] std::optional<claimed> try_claim() const { return claim_for(at_once); }

    template <class Rep, class Period>
    [[nodiscard]] std::optional<claimed> claim_for(std::chrono::duration<Rep, Period> time) const {
        const detail::delivery got = this->claim_within(detail::nanoseconds(time));
        return detail::passed(got.result) ? std::optional<claimed>(std::in_place, state_, got)
                                          : std::nullopt;
    }

private:
    // So short that a copy on the stack is cheaper than a claim.
    static constexpr bool is_short = sizeof(T) <= 256;

    static void tell(bool* flag, bool value) noexcept {
        if (flag != nullptr) {
            *flag = value;
        }
    }

    bool copy_to(void* buffer, std::uint64_t ns, bool* redelivered) const {
        const int result = xmp_queue_receive_for(state_, buffer, sizeof(T), nullptr, ns);
        tell(redelivered, result == EOWNERDEAD);
        return detail::passed(result);
    }
};

}  // namespace xmp

#endif
