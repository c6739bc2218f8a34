#include "lifeline.hpp"

#include <linux/futex.h>
#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "backend/native.hpp"
#include "fork.hpp"
#include "incarnation.hpp"
#include "linux/system/error.hpp"
#include "linux/system/sanitizer.hpp"

namespace xmp::os {
namespace {

using backend::Native;

// The C library's own robust mutex shares the thread's robust list with the program's mutexes; a
// list of ours would replace theirs.
static_assert(sizeof(pthread_mutex_t) <= sizeof(Lifeline));
static_assert(offsetof(pthread_mutex_t, __data.__lock) == offsetof(Lifeline, futex));

pthread_mutex_t* mutex_of(Lifeline& lifeline) {
    return reinterpret_cast<pthread_mutex_t*>(&lifeline);
}

// After a bare clone() the kernel has no list for the thread, and the C library's is still the
// parent's. So that one thread gets a list of ours.
struct OwnList {
    robust_list_head head;
    uint64_t incarnation;  // in which it was registered

    static robust_list* link_in(Lifeline& lifeline) {
        return reinterpret_cast<robust_list*>(&lifeline.rest[1]);
    }

    bool in_use() const { return incarnation == os::incarnation(); }

    bool start() {
        head = {{&head.list}, -long{offsetof(Lifeline, rest[1])}, nullptr};
        incarnation = syscall(SYS_set_robust_list, &head, sizeof head) == 0 ? os::incarnation() : 0;
        return in_use();
    }

    void add(Lifeline& lifeline) {
        link_in(lifeline)->next = head.list.next;
        __atomic_store_n(&head.list.next, link_in(lifeline), __ATOMIC_RELEASE);
    }

    void remove(Lifeline& lifeline) {
        robust_list* before = &head.list;
        while (before->next != link_in(lifeline)) {
            before = before->next;
        }
        before->next = link_in(lifeline)->next;
    }
};

thread_local OwnList own_list;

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
int take_robust(Lifeline& lifeline) {
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    int error = pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
    error = error != 0 ? error : pthread_mutex_init(mutex_of(lifeline), &attributes);
    pthread_mutexattr_destroy(&attributes);
    return error != 0 ? error : pthread_mutex_trylock(mutex_of(lifeline));
}

}  // namespace

bool kernel_reports_death() {
    if (own_list.in_use() || has_robust_list()) {
        return true;
    }
    if (forks::left_thread_bare()) {
        return own_list.start();
    }
    // Some C libraries register the list only when a thread first takes a robust mutex.
    Lifeline trial{};
    if (take_robust(trial) != 0) {
        return false;
    }
    pthread_mutex_unlock(mutex_of(trial));
    return has_robust_list();
}

void hold(Lifeline& lifeline, Word tid, bool robust) {
    if (!robust || own_list.in_use()) {
        if (robust) {
            own_list.add(lifeline);
        }
        Native::store_release(&lifeline.futex, tid);
    } else if (const int error = take_robust(lifeline); error != 0) {
        fail_system(error, "cannot take a core's robust mutex");
    } else {
        sanitizer::pretend_unlocked(&lifeline);
    }
}

void let_go(Lifeline& lifeline, bool robust) {
    if (robust && !own_list.in_use()) {
        sanitizer::pretend_locked(&lifeline);
        pthread_mutex_unlock(mutex_of(lifeline));
    } else {
        if (robust) {
            own_list.remove(lifeline);
        }
        Native::store_release(&lifeline.futex, 0);
    }
}

}  // namespace xmp::os
