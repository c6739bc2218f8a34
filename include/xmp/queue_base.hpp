// What xmp::queue<T> and xmp::byte_queue have in common.
#ifndef LIBXMP_QUEUE_BASE_HPP
#define LIBXMP_QUEUE_BASE_HPP

#include <utility>

#include <xmp/segment.hpp>
#include <xmp/timeout.hpp>
#include <xmp/watch.hpp>

namespace xmp {

// A call would send to a closed queue, or would wait for a message that can no longer come.
class queue_closed : public error {
public:
    explicit queue_closed(const std::string& what) : error(EPIPE, what) {}
};

namespace detail {

// False if the time ran out. It does not throw owner_died, which would lose the message.
inline bool passed(int result) {
    if (result == EPIPE) {
        throw queue_closed(xmp_last_error());
    }
    return result == EOWNERDEAD || in_time(result);
}

// What a claim gives.
struct delivery {
    const void* message = nullptr;
    std::size_t size = 0;
    int result = 0;
};

// A claim or a reservation, which is abandoned unless it has been ended.
class loan {
public:
    loan(loan&& other) noexcept
        : queue_(other.queue_),
          message_(std::exchange(other.message_, nullptr)),
          thread_(other.thread_) {}
    loan& operator=(loan&&) = delete;
    ~loan() { end(xmp_queue_abandon); }

    // False if there was nothing to have, or it has been ended.
    explicit operator bool() const noexcept { return message_ != nullptr; }

protected:
    loan(xmp_queue* queue, const void* message) noexcept : queue_(queue), message_(message) {}

    // Gives the result of `call`, or 0 if it has ended already.
    int end(int (*call)(xmp_queue*, const void*)) noexcept {
        if (message_ == nullptr) {
            return 0;
        }
        thread_.require();
        return call(queue_, std::exchange(message_, nullptr));
    }

    void commit(std::size_t size) {
        const int result = xmp_queue_commit(queue_, const_cast<void*>(message_), size);
        message_ = result == 0 || result == EPIPE ? nullptr : message_;
        passed(result);
    }

    xmp_queue* queue_;
    const void* message_;

private:
    home_thread thread_;
};

class job_base : public loan {
public:
    // Both end the claim, after which the message must not be read.
    void done() { check(end(xmp_queue_done)); }
    void abandon() { check(end(xmp_queue_abandon)); }

    // How often the message has been handed out, from 1.
    int attempts() const noexcept { return attempts_; }

    // Whether a thread died with it or abandoned it, so that its work may be partly done.
    bool redelivered() const noexcept { return redelivered_; }

protected:
    job_base(xmp_queue* queue, const delivery& got) noexcept
        : loan(queue, got.message),
          attempts_(got.result == EOWNERDEAD ? xmp_queue_attempts(queue, got.message) : 1),
          redelivered_(got.result == EOWNERDEAD) {}

private:
    int attempts_;
    bool redelivered_;
};

// `Job` and `Reservation` are made from the queue, and from what the C call gives.
template <class Job, class Reservation>
class queue_base {
public:
    // Waits for a job. It is empty once the queue is closed and every job is done.
    [[nodiscard]] Job take() const {
        const delivery got = claim_within(XMP_FOREVER);
        passed(got.result != EPIPE ? got.result : 0);
        return {state_, got};
    }

    // These are empty if the time ran out, and so throw queue_closed at the end.
    [[nodiscard]] Job try_take() const { return take_for(at_once); }

    template <class Rep, class Period>
    [[nodiscard]] Job take_for(std::chrono::duration<Rep, Period> time) const {
        const delivery got = claim_within(nanoseconds(time));
        passed(got.result);
        return {state_, got};
    }

    // The last two are empty if the time ran out.
    [[nodiscard]] Reservation reserve() const { return reserve_for(forever); }
    [[nodiscard]] Reservation try_reserve() const { return reserve_for(at_once); }

    template <class Rep, class Period>
    [[nodiscard]] Reservation reserve_for(std::chrono::duration<Rep, Period> time) const {
        void* place = nullptr;
        passed(xmp_queue_reserve(state_, &place, nanoseconds(time)));
        return {state_, place};
    }

    void close() const { check(xmp_queue_close(state_)); }

    xmp_queue_info info() const {
        xmp_queue_info info;
        check(xmp_queue_get_info(state_, &info, sizeof info));
        return info;
    }

    // `event` is XMP_CAN_RECEIVE or XMP_CAN_SEND.
    [[nodiscard]] xmp::watch watch(unsigned event = XMP_CAN_RECEIVE) const {
        return {state_, event};
    }

    xmp_queue* native_handle() const noexcept { return state_; }

protected:
    static constexpr std::chrono::hours forever = std::chrono::hours::max();
    static constexpr std::chrono::hours at_once{0};

    explicit queue_base(xmp_queue* embedded) : state_(embedded) {}

    queue_base(segment& home, const std::string& name) {
        check(xmp_segment_find_queue(home.native_handle(), c_name(name), &state_));
    }

    queue_base(segment& home, const std::string& name, unsigned capacity, std::size_t size) {
        check(xmp_segment_queue(home.native_handle(), c_name(name), capacity, size, &state_));
    }

    delivery claim_within(std::uint64_t ns) const {
        delivery got;
        got.result = xmp_queue_claim(state_, &got.message, &got.size, ns);
        return got;
    }

    xmp_queue* state_ = nullptr;
};

}  // namespace detail
}  // namespace xmp

#endif
