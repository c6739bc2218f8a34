#include "lifeline.hpp"

#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "backend/native.hpp"
#include "fork.hpp"
#include "linux/system/error.hpp"

namespace xmp::os {
namespace {

using backend::Native;

// The C library's own robust mutex shares the thread's robust list with the program's mutexes; a
// list of ours would replace theirs.
static_assert(sizeof(pthread_mutex_t) <= sizeof(Lifeline));
static_assert(offsetof(pthread_mutex_t, __data.__lock) == offsetof(Lifeline, futex));

pthread_mutex_t* mutex_of(Lifeline& line) {
    return reinterpret_cast<pthread_mutex_t*>(&line);
}

bool has_robust_list() {
    void* head = nullptr;
    size_t size = 0;
    if (syscall(SYS_get_robust_list, 0, &head, &size) == 0) {
        return head != nullptr;
    }
    // A sandbox may forbid only the question. A kernel that takes lists rejects this one's size.
    return !forks::left_thread_bare() && syscall(SYS_set_robust_list, nullptr, 0) != 0 &&
           errno == EINVAL;
}

// 0 or an errno value.
int take_robust(Lifeline& line) {
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    int error = pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
    error = error != 0 ? error : pthread_mutex_init(mutex_of(line), &attributes);
    pthread_mutexattr_destroy(&attributes);
    return error != 0 ? error : pthread_mutex_trylock(mutex_of(line));
}

}  // namespace

bool kernel_reports_death() {
    if (has_robust_list()) {
        return true;
    }
    // Some C libraries register the list only when a thread first takes a robust mutex. But after a
    // bare clone(), taking one would write to the mutexes on the parent's list.
    Lifeline trial{};
    if (forks::left_thread_bare() || take_robust(trial) != 0) {
        return false;
    }
    pthread_mutex_unlock(mutex_of(trial));
    return has_robust_list();
}

void hold(Lifeline& line, Word tid, bool robust) {
    if (!robust) {
        Native::store_release(&line.futex, tid);
    } else if (const int error = take_robust(line); error != 0) {
        fail_system(error, "cannot take a core's robust mutex");
    }
}

void let_go(Lifeline& line, bool robust) {
    if (robust) {
        pthread_mutex_unlock(mutex_of(line));
    } else {
        Native::store_release(&line.futex, 0);
    }
}

}  // namespace xmp::os
