#include "event.hpp"

#include <fcntl.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include <csignal>

#include "descriptor.hpp"
#include "error.hpp"

namespace xmp::os {
namespace {

// All eventfds have one inode, so ours are told by a signal that no program would have I/O send.
// Without O_ASYNC it is never sent.
Descriptor branded_event(unsigned count) {
    Descriptor event(eventfd(count, EFD_CLOEXEC | EFD_NONBLOCK));
    if (event && event.get() <= STDERR_FILENO) {
        event = Descriptor(fcntl(event.get(), F_DUPFD_CLOEXEC, STDERR_FILENO + 1));
    }
    if (event) {
        fcntl(event.get(), F_SETSIG, SIGTRAP);
    }
    return event;
}

}  // namespace

Event::Event() : number_(branded_event(0).release()) {
    if (number_ < 0) {
        fail_system(errno, "cannot make a descriptor for the watch");
    }
    brand_ = fcntl(number_, F_GETSIG);
}

Event::~Event() {
    if (is_ours()) {
        close(number_);
    }
}

bool Event::is_ours() const {
    return !superseded_ && fcntl(number_, F_GETSIG) == brand_;
}

void Event::raise() const {
    if (is_ours()) {
        eventfd_write(number_, 1);
    }
}

bool Event::clear() const {
    eventfd_t count = 0;
    return is_ours() && (eventfd_read(number_, &count) == 0 || errno == EAGAIN);
}

bool Event::renew() const {
    if (!is_ours()) {
        return false;
    }
    const Descriptor own = branded_event(1);
    return own && dup3(own.get(), number_, O_CLOEXEC) == number_;
}

}  // namespace xmp::os
