/* Plays a C library that registers a thread's robust list only at its first robust mutex.
 * Usage: late_list SEGMENT */
#define _GNU_SOURCE /* NOLINT(bugprone-reserved-identifier) */
#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <xmp/xmp.h>

static xmp_mutex* mutex;
static __thread void* head;
static __thread size_t size;

/* NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name) */
int pthread_mutex_trylock(pthread_mutex_t* robust) {
    if (head != NULL) {
        syscall(SYS_set_robust_list, head, size);
    }
    return (__extension__(int (*)(pthread_mutex_t*)) dlsym(RTLD_NEXT, __func__))(robust);
}

/* Only the robust list can tell of a thread that ends like this. */
static void* lock_and_vanish(void* nothing) {
    syscall(SYS_get_robust_list, 0, &head, &size);
    syscall(SYS_set_robust_list, NULL, size);
    xmp_mutex_lock(mutex);
    syscall(SYS_exit, 0);
    return nothing;
}

int main(int count, char** words) {
    xmp_segment* segment = NULL;
    pthread_t thread;
    return count != 2 || xmp_segment_open(&segment, words[1], NULL) != 0 ||
           xmp_segment_mutex(segment, "mutex", &mutex) != 0 ||
           pthread_create(&thread, NULL, lock_and_vanish, NULL) != 0 ||
           pthread_join(thread, NULL) != 0 || xmp_mutex_trylock(mutex) != EOWNERDEAD;
}
