// xmp::byte_queue.
#ifndef LIBXMP_BYTE_QUEUE_HPP
#define LIBXMP_BYTE_QUEUE_HPP

#include <optional>
#include <string>
#include <string_view>

#include <xmp/queue_base.hpp>

namespace xmp {

// As xmp::job<T>.
class byte_job : public detail::job_base {
public:
    byte_job(xmp_queue* from, const detail::delivery& got) noexcept
        : job_base(from, got), size_(got.size) {}

    const char* data() const noexcept { return static_cast<const char*>(message_); }
    std::size_t size() const noexcept { return size_; }
    std::string_view operator*() const noexcept { return {data(), size_}; }

private:
    std::size_t size_;
};

// As xmp::reservation<T>. It has room for the queue's message size.
class byte_reservation : public detail::loan {
public:
    byte_reservation(xmp_queue* from, void* place) noexcept : loan(from, place) {}

    char* data() const noexcept { return static_cast<char*>(const_cast<void*>(message_)); }

    // Sends the first `size` bytes.
    using loan::commit;
};

// A handle on a queue of messages of any length up to its message size. Its calls are those of
// xmp::queue<T>.
class byte_queue : public detail::queue_base<byte_job, byte_reservation> {
public:
    byte_queue(segment& home, const std::string& name, unsigned capacity, std::size_t message_size)
        : queue_base(home, name, capacity, message_size) {}

    // One that exists, whatever its shape.
    byte_queue(segment& home, const std::string& name) : queue_base(home, name) {}

    // One that xmp_queue_init() has made.
    explicit byte_queue(xmp_queue* embedded) : queue_base(embedded) {}

    void send(std::string_view message) const { send_for(message, forever); }
    bool try_send(std::string_view message) const { return send_for(message, at_once); }

    template <class Rep, class Period>
    bool send_for(std::string_view message, std::chrono::duration<Rep, Period> time) const {
        return detail::passed(
            xmp_queue_send_for(state_, message.data(), message.size(), detail::nanoseconds(time)));
    }

    // If there is no memory for the string, the message goes back to the queue.

    std::string receive(bool* redelivered = nullptr) const {
        return *receive_for(forever, redelivered);
    }

    std::optional<std::string> try_receive(bool* redelivered = nullptr) const {
        return receive_for(at_once, redelivered);
    }

    template <class Rep, class Period>
    std::optional<std::string> receive_for(std::chrono::duration<Rep, Period> time,
                                           bool* redelivered = nullptr) const {
        byte_job job = take_for(time);
        if (redelivered != nullptr) {
            *redelivered = job.redelivered();
        }
        if (!job) {
            return std::nullopt;
        }
        std::string message(*job);
        job.done();
        return message;
    }
};

}  // namespace xmp

#endif
