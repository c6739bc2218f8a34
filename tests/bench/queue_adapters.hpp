// One small adapter for each queue.
#pragma once

#include <unistd.h>

#include <boost/interprocess/ipc/message_queue.hpp>

#include "adapters.hpp"

namespace bench {

struct Message {
    uint64_t number;  // 0 for the last
    char rest[56];
};

inline constexpr unsigned capacity = 256;

struct OurQueue {
    static constexpr const char* name = "libxmp";
    void send(const Message& message) {
        xmp_queue_send(queue.native_handle(), &message, sizeof message);
    }
    void receive(Message& message) {
        xmp_queue_receive(queue.native_handle(), &message, sizeof message, nullptr);
    }
    bool try_receive(Message& message) {
        return xmp_queue_receive_for(queue.native_handle(), &message, sizeof message, nullptr, 0) ==
               0;
    }
    xmp::segment segment = private_segment();
    xmp::queue<Message> queue{segment, "queue", capacity};
};

struct BoostQueue {
    using Queue = boost::interprocess::message_queue;
    static constexpr const char* name = "Boost";
    BoostQueue() { Queue::remove(file.c_str()); }
    void send(const Message& message) { queue.send(&message, sizeof message, 0); }
    void receive(Message& message) {
        Queue::size_type size = 0;
        unsigned priority = 0;
        queue.receive(&message, sizeof message, size, priority);
    }
    bool try_receive(Message& message) {
        Queue::size_type size = 0;
        unsigned priority = 0;
        return queue.try_receive(&message, sizeof message, size, priority);
    }
    std::string file = "xmp-bench-queue-" + std::to_string(getpid());
    Queue queue{boost::interprocess::create_only, file.c_str(), capacity, sizeof(Message)};
};

struct Pipe {
    static constexpr const char* name = "pipe";
    Pipe() { verify(pipe(ends) == 0, "cannot make a pipe"); }
    Pipe(const Pipe&) = delete;
    Pipe& operator=(const Pipe&) = delete;
    ~Pipe() {
        close(ends[0]);
        close(ends[1]);
    }
    void send(const Message& message) { whole(write(ends[1], &message, sizeof message)); }
    void receive(Message& message) { whole(read(ends[0], &message, sizeof message)); }
    static void whole(ssize_t size) {
        if (size != sizeof(Message)) {
            verify(false, "the pipe split a message");
        }
    }
    int ends[2] = {};
};

// The textbook queue: a ring under a mutex, with a condition for each way of waiting.
template <class Monitor>
class RingQueue {
public:
    static constexpr const char* name = Monitor::name;

    void send(const Message& message) {
        ring_.lock();
        while (ring_.tail - ring_.head == capacity) {
            ring_.wait(not_full);
        }
        ring_.messages[ring_.tail++ % capacity] = message;
        ring_.signal(not_empty);
        ring_.unlock();
    }

    void receive(Message& message) {
        ring_.lock();
        while (ring_.tail == ring_.head) {
            ring_.wait(not_empty);
        }
        message = ring_.messages[ring_.head++ % capacity];
        ring_.signal(not_full);
        ring_.unlock();
    }

private:
    enum { not_empty, not_full };

    struct Ring : Monitor {
        using Monitor::Monitor;
        alignas(apart) uint64_t head = 0;
        uint64_t tail = 0;
        Message messages[capacity] = {};
    };

    Arena<Ring> arena_;
    Ring& ring_ = arena_.adapter();
};

}  // namespace bench
