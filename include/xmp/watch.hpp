// xmp::watch.
#ifndef LIBXMP_WATCH_HPP
#define LIBXMP_WATCH_HPP

#include <memory>

#include <xmp/error.hpp>

namespace xmp {

// A descriptor for an event loop. Get one from a queue or a semaphore.
class watch {
public:
    watch(xmp_queue* queue, unsigned event) {
        xmp_watch* made = nullptr;
        detail::check(xmp_queue_watch(queue, event, &made));
        handle_.reset(made);
    }

    explicit watch(xmp_semaphore* semaphore) {
        xmp_watch* made = nullptr;
        detail::check(xmp_semaphore_watch(semaphore, &made));
        handle_.reset(made);
    }

    // Poll it for reading. It stays the watch's, so give a class that would close it a dup().
    int fd() const noexcept { return xmp_watch_fd(handle_.get()); }

    // Clears the descriptor, and starts to watch again.
    void arm() const { detail::check(xmp_watch_arm(handle_.get())); }

    xmp_watch* native_handle() const noexcept { return handle_.get(); }

private:
    struct closer {
        void operator()(xmp_watch* handle) const noexcept { xmp_watch_close(handle); }
    };

    std::unique_ptr<xmp_watch, closer> handle_;
};

}  // namespace xmp

#endif
