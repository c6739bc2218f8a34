// A POSIX record lock on one byte of a segment's file. The kernel drops it when the process dies,
// and a forked child does not inherit it.
//
// It excludes other processes only, and closing any descriptor of the file drops it. So the library
// takes these locks, and closes such descriptors, only under its process-wide lock.
#pragma once

#include <fcntl.h>

#include <cerrno>
#include <cstdint>

namespace xmp::os {

class ByteLock {
public:
    enum Patience { try_once = F_SETLK, wait = F_SETLKW };

    ByteLock(int file, uint64_t byte, Patience patience)
        : file_(file), byte_(byte), error_(apply(patience, F_WRLCK)) {}
    ByteLock(const ByteLock&) = delete;
    ByteLock& operator=(const ByteLock&) = delete;
    ~ByteLock() {
        if (error_ == 0) {
            apply(try_once, F_UNLCK);
        }
    }

    // 0 if held, EAGAIN if another process has it.
    int error() const { return error_; }

private:
    int apply(Patience patience, short type) const {
        struct flock range {};
        range.l_type = type;
        range.l_start = static_cast<off_t>(byte_);
        range.l_len = 1;
        while (fcntl(file_, patience, &range) != 0) {
            if (errno != EINTR) {
                return errno == EACCES ? EAGAIN : errno;
            }
        }
        return 0;
    }

    int file_;
    uint64_t byte_;
    int error_;
};

}  // namespace xmp::os
