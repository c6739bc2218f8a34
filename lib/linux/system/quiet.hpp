// The program must not notice the library's system calls. While one of these lives, the thread
// cannot be cancelled and ThreadSanitizer sees nothing; afterwards errno is as it was.
#pragma once

#include <pthread.h>

#include <cerrno>

#include "sanitizer.hpp"

namespace xmp::os {

class Quiet {
public:
    Quiet() {
        pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state_);
        sanitizer::look_away();
    }
    Quiet(const Quiet&) = delete;
    Quiet& operator=(const Quiet&) = delete;
    ~Quiet() {
        sanitizer::look_again();
        pthread_setcancelstate(cancel_state_, nullptr);
        errno = errno_;
    }

private:
    int errno_ = errno;
    int cancel_state_ = 0;
};

}  // namespace xmp::os
