// One adapter for each way of passing frames between two processes, in both directions. It is made
// before they are forked, and each then calls attach() with its side, 0 or 1.
#pragma once

#include <sys/socket.h>

#include "queue_adapters.hpp"

namespace bench {

// How many frames may be on their way in one direction.
inline constexpr unsigned window = 8;

// Frames are written and read in place.
class OurLink {
public:
    static constexpr const char* name = "libxmp";

    explicit OurLink(size_t size)
        : size_(size),
          segment_(room_for(size)),
          queues_{{segment_, "0", window, size}, {segment_, "1", window, size}} {}

    void attach(int side) { side_ = side; }

    template <class Fill>
    void send(Fill fill) {
        xmp::byte_reservation frame = outward().reserve();
        fill(frame.data());
        frame.commit(size_);
    }

    template <class Read>
    void receive(Read read) {
        xmp::byte_job frame = inward().take();
        read(frame.data());
        frame.done();
    }

protected:
    const xmp::byte_queue& outward() const { return queues_[side_]; }
    const xmp::byte_queue& inward() const { return queues_[1 - side_]; }

    size_t size_;

private:
    static xmp::segment room_for(size_t size) {
        xmp::segment::options options;
        options.size = 2 * XMP_QUEUE_SIZE(window, size);
        return private_segment(options);
    }

    xmp::segment segment_;
    xmp::byte_queue queues_[2];
    int side_ = 0;
};

// Frames are written and read in a private buffer, which `Channel` copies.
template <class Channel>
class Copying : public Channel {
public:
    explicit Copying(size_t size) : Channel(size), buffer_(size) {}

    template <class Fill>
    void send(Fill fill) {
        fill(buffer_.data());
        this->put(buffer_.data(), buffer_.size());
    }

    template <class Read>
    void receive(Read read) {
        this->get(buffer_.data(), buffer_.size());
        read(buffer_.data());
    }

private:
    std::vector<char> buffer_;
};

struct OurChannel : OurLink {
    static constexpr const char* name = "libxmp, copied";
    using OurLink::OurLink;

    void put(const char* bytes, size_t size) { outward().send({bytes, size}); }
    void get(char* bytes, size_t size) {
        xmp_queue_receive(inward().native_handle(), bytes, size, nullptr);
    }
};

class BoostChannel {
public:
    static constexpr const char* name = "Boost";

    explicit BoostChannel(size_t size) : queues_{unnamed(size), unnamed(size)} {}

    void attach(int side) { side_ = side; }
    void put(const char* bytes, size_t size) { queues_[side_]->send(bytes, size, 0); }

    void get(char* bytes, size_t size) {
        Queue::size_type received = 0;
        unsigned priority = 0;
        queues_[1 - side_]->receive(bytes, size, received, priority);
    }

private:
    using Queue = boost::interprocess::message_queue;

    static std::unique_ptr<Queue> unnamed(size_t size) {
        const std::string file = "xmp-bench-link-" + std::to_string(getpid());
        auto queue =
            std::make_unique<Queue>(boost::interprocess::create_only, file.c_str(), window, size);
        Queue::remove(file.c_str());
        return queue;
    }

    std::unique_ptr<Queue> queues_[2];
    int side_ = 0;
};

class SocketChannel {
public:
    static constexpr const char* name = "Unix socket";

    explicit SocketChannel(size_t /*size*/ = 0) {
        verify(socketpair(AF_UNIX, SOCK_STREAM, 0, ends_) == 0, "cannot make a pair of sockets");
    }
    SocketChannel(const SocketChannel&) = delete;
    SocketChannel& operator=(const SocketChannel&) = delete;
    ~SocketChannel() {
        close(ends_[0]);
        close(ends_[1]);
    }

    void attach(int side) { own_ = ends_[side]; }
    int descriptor() const { return own_; }

    void put(const char* bytes, size_t size) const { whole(::send(own_, bytes, size, 0), size); }
    void get(char* bytes, size_t size) const { whole(recv(own_, bytes, size, MSG_WAITALL), size); }

private:
    static void whole(ssize_t moved, size_t size) {
        if (moved != static_cast<ssize_t>(size)) {
            verify(false, "the socket split a frame");
        }
    }

    int ends_[2] = {};
    int own_ = -1;
};

}  // namespace bench
