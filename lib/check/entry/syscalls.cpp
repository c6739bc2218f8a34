// The program's system calls that map memory, end processes or pass bytes. The linker's --wrap
// sends them here.
#include <fcntl.h>
#include <semaphore.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/shm.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cstdarg>
#include <cstdlib>

#include "check/routing/hooks.hpp"

using namespace xmp::check;

namespace {

// Any descriptor may lead to any thread, so they all share this address.
char kernel;

void sending(const void* bytes, size_t size, const void* caller) {
    loads(bytes, size, caller);
    siblings::tell(&kernel);
    on_each([](Checker& checker) { checker.order().sending(); });
}

ssize_t received(void* bytes, size_t room, ssize_t result, const void* caller) {
    if (result >= 0) {
        siblings::hear(&kernel);
        on_each([](Checker& checker) { checker.order().received(); });
        stores(bytes, std::min(room, static_cast<size_t>(result)), caller);
    }
    return result;
}

void* mapped(void* address, bool shared) {
    if (shared || doorbell_bounds.contains(address)) {
        note_mappings();
    }
    return address;
}

void ended(pid_t child) {
    on_each([&](Checker& checker) { checker.order().child_ended(child); });
}

}  // namespace

// NOLINTBEGIN(bugprone-reserved-identifier)
extern "C" {

void* __wrap_mmap(void* hint, size_t size, int access, int flags, int file, long offset) {
    return mapped(mmap(hint, size, access, flags, file, offset), (flags & MAP_SHARED) != 0);
}

void* __wrap_mmap64(void* hint, size_t size, int access, int flags, int file, off64_t offset) {
    return mapped(mmap64(hint, size, access, flags, file, offset), (flags & MAP_SHARED) != 0);
}

void* __wrap_shmat(int id, const void* hint, int flags) {
    return mapped(shmat(id, hint, flags), /*shared=*/true);
}

sem_t* __wrap_sem_open(const char* name, int flags, ...) {
    va_list arguments;
    va_start(arguments, flags);
    const mode_t mode = (flags & O_CREAT) != 0 ? va_arg(arguments, mode_t) : 0;
    const unsigned value = (flags & O_CREAT) != 0 ? va_arg(arguments, unsigned) : 0;
    va_end(arguments);
    return static_cast<sem_t*>(mapped(sem_open(name, flags, mode, value), /*shared=*/true));
}

int __wrap_munmap(void* address, size_t size) {
    own::freed(address, own::is_watched() ? size : 0);
    const int result = munmap(address, size);
    mapped(address, /*shared=*/false);
    return result;
}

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
    sending(bytes, size, XMP_CALLER);
    return write(file, bytes, size);
}

ssize_t __wrap_send(int socket, const void* bytes, size_t size, int flags) {
    sending(bytes, size, XMP_CALLER);
    return send(socket, bytes, size, flags);
}

ssize_t __wrap_read(int file, void* bytes, size_t size) {
    return received(bytes, size, read(file, bytes, size), XMP_CALLER);
}

ssize_t __wrap_recv(int socket, void* bytes, size_t size, int flags) {
    return received(bytes, size, recv(socket, bytes, size, flags), XMP_CALLER);
}

int __wrap_eventfd_write(int file, eventfd_t value) {
    sending(nullptr, 0, XMP_CALLER);
    return eventfd_write(file, value);
}

int __wrap_eventfd_read(int file, eventfd_t* value) {
    const ssize_t result = eventfd_read(file, value) == 0 ? ssize_t{sizeof *value} : -1;
    return received(value, sizeof *value, result, XMP_CALLER) < 0 ? -1 : 0;
}

}  // extern "C"
// NOLINTEND(bugprone-reserved-identifier)
