// xmp::queue<T>.
#ifndef LIBXMP_QUEUE_HPP
#define LIBXMP_QUEUE_HPP

#include <memory>
#include <new>
#include <optional>
#include <type_traits>
#include <utility>

#include <xmp/segment.hpp>
#include <xmp/timeout.hpp>

namespace xmp {

// A handle on a queue of T. All its users must send whole Ts.
//
//     const auto job = jobs.claim();  // if this thread dies, the job goes to another
//     run(*job);
template <class T>
class queue {
    static_assert(std::is_trivially_copyable_v<T>, "a message is copied as bytes");
    static_assert(alignof(T) <= XMP_CACHE_LINE, "a message is aligned to one cache line");

public:
    // A claimed message. Destroying this object marks the message as done, even during an
    // exception. Destroy it in the thread that claimed it.
    class claimed {
    public:
        const T& operator*() const noexcept { return *message_; }
        const T* operator->() const noexcept { return message_; }

        // Whether a thread died with this message claimed, so that its work may be partly done.
        bool redelivered() const noexcept { return redelivered_; }

        claimed(claimed&& other) noexcept
            : queue_(other.queue_),
              message_(std::exchange(other.message_, nullptr)),
              redelivered_(other.redelivered_),
              thread_(other.thread_) {}
        claimed& operator=(claimed&&) = delete;
        ~claimed() {
            if (message_ != nullptr) {
                thread_.require();
                xmp_queue_done(queue_, message_);
            }
        }

    private:
        friend class queue;

        claimed(xmp_queue* from, const void* message, bool redelivered)
            : queue_(from), message_(static_cast<const T*>(message)), redelivered_(redelivered) {}

        xmp_queue* queue_;
        const T* message_;
        bool redelivered_;
        detail::home_thread thread_;
    };

    queue(segment& home, const std::string& name, unsigned capacity) {
        detail::check(xmp_segment_queue(home.native_handle(), detail::c_name(name), capacity,
                                        sizeof(T), &state_));
    }

    // One that xmp_queue_init() has made, with sizeof(T) as its message size.
    explicit queue(xmp_queue* embedded) : state_(embedded) {}

    void send(const T& message) const { send_for(message, forever); }
    bool try_send(const T& message) const { return send_for(message, at_once); }

    template <class Rep, class Period>
    bool send_for(const T& message, std::chrono::duration<Rep, Period> time) const {
        return detail::in_time(xmp_queue_send_for(state_, std::addressof(message), sizeof(T),
                                                  detail::nanoseconds(time)));
    }

    // These set `*redelivered` as claimed::redelivered() would say. They do not throw owner_died,
    // which would lose the message.
    T receive(bool* redelivered = nullptr) const { return *receive_for(forever, redelivered); }
    std::optional<T> try_receive(bool* redelivered = nullptr) const {
        return receive_for(at_once, redelivered);
    }

    template <class Rep, class Period>
    std::optional<T> receive_for(std::chrono::duration<Rep, Period> time,
                                 bool* redelivered = nullptr) const {
        alignas(T) unsigned char bytes[sizeof(T)] = {};
        const int result =
            xmp_queue_receive_for(state_, bytes, sizeof bytes, nullptr, detail::nanoseconds(time));
        if (redelivered != nullptr) {
            *redelivered = result == EOWNERDEAD;
        }
        return delivered(result) ? std::optional<T>(*std::launder(reinterpret_cast<T*>(bytes)))
                                 : std::nullopt;
    }

    [[nodiscard]] claimed claim() const { return *claim_for(forever); }
    [[nodiscard]] std::optional<claimed> try_claim() const { return claim_for(at_once); }

    template <class Rep, class Period>
    [[nodiscard]] std::optional<claimed> claim_for(std::chrono::duration<Rep, Period> time) const {
        const void* message = nullptr;
        const int result = xmp_queue_claim(state_, &message, nullptr, detail::nanoseconds(time));
        return delivered(result)
                   ? std::optional<claimed>(claimed(state_, message, result == EOWNERDEAD))
                   : std::nullopt;
    }

    xmp_queue* native_handle() const noexcept { return state_; }

private:
    static constexpr std::chrono::hours forever = std::chrono::hours::max();
    static constexpr std::chrono::hours at_once{0};

    static bool delivered(int result) { return result == EOWNERDEAD || detail::in_time(result); }

    xmp_queue* state_ = nullptr;
};

}  // namespace xmp

#endif
