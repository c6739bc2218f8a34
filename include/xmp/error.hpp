// How the C++ layer reports failures: see <xmp/xmp.hpp>.
#ifndef LIBXMP_ERROR_HPP
#define LIBXMP_ERROR_HPP

#include <cerrno>
#include <cstdio>
#include <exception>
#include <stdexcept>
#include <string>
#include <system_error>
#include <thread>

#include <xmp/xmp.h>

namespace xmp {

// Its text is the sentence alone. std::system_error would add the usual meaning of the errno value,
// such as "Protocol error", which says the wrong thing here.
class error : public std::system_error {
public:
    error(int code, const std::string& sentence)
        : std::system_error(code, std::generic_category()), sentence_(sentence) {}

    const char* what() const noexcept override { return sentence_.what(); }

private:
    std::runtime_error sentence_;  // unlike a string, it is copied without throwing
};

// A mutex's owner or a barrier's member died.
class owner_died : public error {
public:
    explicit owner_died(const std::string& what) : error(EOWNERDEAD, what) {}

    // As xmp_last_dead_pid().
    int pid() const noexcept { return pid_; }

private:
    int pid_ = xmp_last_dead_pid();
};

namespace detail {

inline void check(int result) {
    if (result == EOWNERDEAD) {
        throw owner_died(xmp_last_error());
    }
    if (result > 0) {
        throw error(result, xmp_last_error());
    }
}

// False if the call found the object busy, or timed out.
inline bool in_time(int result) {
    if (result == EBUSY || result == ETIMEDOUT) {
        return false;
    }
    check(result);
    return true;
}

// For an unlock. A forked child may end its copy of a guard, and the lock stays the parent's.
inline void check_unlocked(int result) {
    check(result != 0 && xmp_drop_inherited_hold() == 1 ? 0 : result);
}

// For a destructor, which cannot throw.
inline void complain(const char* misuse) noexcept {
    std::fprintf(stderr, "libxmp: %s\n", misuse);
}

// Part of a guard, which only the thread that made it can end. Another thread's call might succeed,
// and end a hold of that thread's own.
class home_thread {
public:
    bool is_here() const noexcept { return id_ == std::this_thread::get_id(); }

    void require() const noexcept {
        if (!is_here()) {
            complain("a guard was destroyed on another thread than the one that made it");
            std::terminate();
        }
    }

private:
    std::thread::id id_ = std::this_thread::get_id();
};

// For the unlock in a destructor of ours, which throws nothing in any case.
inline void note_unlocked(int result) noexcept {
    if (result != 0) {
        xmp_drop_inherited_hold();
    }
}

}  // namespace detail

}  // namespace xmp

#endif
