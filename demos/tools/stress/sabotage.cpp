#include "sabotage.hpp"

#include <pthread.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cstring>

#include "oracle.hpp"

namespace stress {
namespace {

// Locks that many robust mutexes in new pages, which puts them at the head of the list.
void* lengthen_list(size_t count) {
    void* pages = mmap(nullptr, count * sizeof(pthread_mutex_t), PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    require(pages != MAP_FAILED, "the worker is out of memory");
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
    for (pthread_mutex_t& mutex : std::span(static_cast<pthread_mutex_t*>(pages), count)) {
        pthread_mutex_init(&mutex, &attributes);
        pthread_mutex_lock(&mutex);
    }
    return pages;
}

}  // namespace

void spoil_robust_list(Fate fate) {
    if (fate == Fate::list_too_long) {
        lengthen_list(2048);
    } else if (fate == Fate::entry_unmapped || fate == Fate::link_smashed) {
        // Between two sound entries, since the C library writes to the neighbours of its own.
        lengthen_list(1);
        void* spoilt = lengthen_list(1);
        lengthen_list(1);
        if (fate == Fate::entry_unmapped) {
            mprotect(spoilt, 1, PROT_NONE);
        } else {
            std::memset(spoilt, 0xA4, sizeof(pthread_mutex_t));
        }
    }
}

void free_memory_of(pid_t victim) {
    // Older headers lack these numbers, and older kernels just refuse the calls.
    constexpr long pidfd_open = 434;
    constexpr long process_mrelease = 448;
    if (const long handle = syscall(pidfd_open, victim, 0); handle >= 0) {
        syscall(process_mrelease, handle, 0);
        close(static_cast<int>(handle));
    }
}

}  // namespace stress
