// The program's calls to the C library, which the linker's --wrap sends here.
#include <semaphore.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cstdlib>
#include <cstring>

#include "watch.hpp"

using namespace xmp::check;

namespace {

void* copy(void* to, const void* from, size_t size, const void* caller) {
    on_range(&Checker::load, from, size, caller);
    on_range(&Checker::store, to, size, caller);
    return std::memmove(to, from, size);
}

void* fill(void* to, int byte, size_t size, const void* caller) {
    on_range(&Checker::store, to, size, caller);
    return std::memset(to, byte, size);
}

size_t fitting(size_t size, size_t room) {
    if (size > room) {
        give_up("the program overflows a buffer, as _FORTIFY_SOURCE has found");
    }
    return size;
}

void sending() {
    on_each([](Checker& checker) { checker.order().sending(); });
}

template <class Result>
Result received(Result result) {
    if (result >= 0) {
        on_each([](Checker& checker) { checker.order().received(); });
    }
    return result;
}

void ended(pid_t child) {
    on_each([&](Checker& checker) { checker.order().child_ended(child); });
}

}  // namespace

// NOLINTBEGIN(bugprone-reserved-identifier)
extern "C" {

void* __wrap_memcpy(void* to, const void* from, size_t size) {
    return copy(to, from, size, XMP_CALLER);
}

void* __wrap_memset(void* to, int byte, size_t size) {
    return fill(to, byte, size, XMP_CALLER);
}

void* __wrap___memcpy_chk(void* to, const void* from, size_t size, size_t room) {
    return copy(to, from, fitting(size, room), XMP_CALLER);
}

void* __wrap___memset_chk(void* to, int byte, size_t size, size_t room) {
    return fill(to, byte, fitting(size, room), XMP_CALLER);
}

[[gnu::alias("__wrap_memcpy")]] decltype(__wrap_memcpy) __wrap_memmove;
[[gnu::alias("__wrap___memcpy_chk")]] decltype(__wrap___memcpy_chk) __wrap___memmove_chk;

// Newer versions of clang call these instead.
[[gnu::alias("__wrap_memcpy")]] decltype(__wrap_memcpy) __tsan_memcpy;
[[gnu::alias("__wrap_memcpy")]] decltype(__wrap_memcpy) __tsan_memmove;
[[gnu::alias("__wrap_memset")]] decltype(__wrap_memset) __tsan_memset;

void __wrap__exit(int status) {
    _exit(exiting(status, XMP_CALLER));
}

void __wrap__Exit(int status) {
    _exit(exiting(status, XMP_CALLER));
}

void __wrap_quick_exit(int status) {
    std::quick_exit(exiting(status, XMP_CALLER));
}

pid_t __wrap_wait4(pid_t which, int* status, int options, rusage* usage) {
    int own = 0;
    const pid_t child = wait4(which, &own, options, usage);
    if (child > 0 && (WIFEXITED(own) || WIFSIGNALED(own))) {
        ended(child);
    }
    if (child > 0 && status != nullptr) {
        *status = own;
    }
    return child;
}

pid_t __wrap_waitpid(pid_t which, int* status, int options) {
    return __wrap_wait4(which, status, options, nullptr);
}

pid_t __wrap_wait(int* status) {
    return __wrap_wait4(-1, status, 0, nullptr);
}

int __wrap_waitid(idtype_t type, id_t which, siginfo_t* info, int options) {
    const int result = waitid(type, which, info, options);
    if (result == 0 && info != nullptr && info->si_pid != 0 &&
        (info->si_code == CLD_EXITED || info->si_code == CLD_KILLED ||
         info->si_code == CLD_DUMPED)) {
        ended(info->si_pid);
    }
    return result;
}

ssize_t __wrap_write(int file, const void* bytes, size_t size) {
    sending();
    return write(file, bytes, size);
}

ssize_t __wrap_send(int socket, const void* bytes, size_t size, int flags) {
    sending();
    return send(socket, bytes, size, flags);
}

int __wrap_sem_post(sem_t* semaphore) {
    sending();
    return sem_post(semaphore);
}

ssize_t __wrap_read(int file, void* bytes, size_t size) {
    return received(read(file, bytes, size));
}

ssize_t __wrap_recv(int socket, void* bytes, size_t size, int flags) {
    return received(recv(socket, bytes, size, flags));
}

int __wrap_sem_wait(sem_t* semaphore) {
    return received(sem_wait(semaphore));
}

}  // extern "C"
// NOLINTEND(bugprone-reserved-identifier)
