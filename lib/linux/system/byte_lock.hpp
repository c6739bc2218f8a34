// A write lock on one byte of a file. The kernel drops it when its holder goes.
#pragma once

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <cstdint>

namespace xmp::os {

// Runs an fcntl() lock command on one byte. Returns the lock as the kernel left it, or one of type
// -1.
inline struct flock on_byte(int file, int command, short type, uint64_t byte) {
    struct flock range {};
    range.l_type = type;
    range.l_start = static_cast<off_t>(byte);
    range.l_len = 1;
    if (fcntl(file, command, &range) != 0) {
        range.l_type = -1;
    }
    return range;
}

// Of an answer to F_GETLK. The library locks only single bytes, so any other lock is a program's.
inline bool is_foreign(const struct flock& found) {
    return found.l_type != F_UNLCK && found.l_len != 1;
}

class ByteLock {
public:
    enum Patience { try_once, wait };

    enum Holder {
        // A forked child does not inherit it. But closing any descriptor of the file drops it, so
        // the library takes these only under its process-wide lock.
        process,
        // Only for a description that no other process shares.
        description,
    };

    ByteLock(int file, uint64_t byte, Patience patience, Holder holder = process)
        : file_(file), byte_(byte), holder_(holder), error_(take(patience)) {}
    ByteLock(const ByteLock&) = delete;
    ByteLock& operator=(const ByteLock&) = delete;
    ~ByteLock() {
        if (error_ == 0) {
            apply(try_once, F_UNLCK);
        }
    }

    // 0 if held, and EAGAIN if the library has it elsewhere. EBUSY if a program's own lock covers
    // the byte, which is never waited for.
    int error() const { return error_; }

private:
    int take(Patience patience) const {
        const int error = apply(try_once, F_WRLCK);
        if (error == EAGAIN && is_foreign(on_byte(file_, F_OFD_GETLK, F_WRLCK, byte_))) {
            return EBUSY;
        }
        return error == EAGAIN && patience == wait ? apply(wait, F_WRLCK) : error;
    }

    int apply(Patience patience, short type) const {
        constexpr int commands[2][2] = {{F_SETLK, F_SETLKW}, {F_OFD_SETLK, F_OFD_SETLKW}};
        while (on_byte(file_, commands[holder_][patience], type, byte_).l_type < 0) {
            if (errno == EDEADLK) {
                // The kernel takes all threads of a process for one. The holder waits for nothing.
                usleep(100);
            } else if (errno != EINTR) {
                return errno == EACCES ? EAGAIN : errno;
            }
        }
        return 0;
    }

    int file_;
    uint64_t byte_;
    Holder holder_;
    int error_;
};

}  // namespace xmp::os
