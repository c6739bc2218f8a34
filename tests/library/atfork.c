/* A program's fork handlers, registered before its first call, run as the right core. */
#define _POSIX_C_SOURCE 200809L /* NOLINT(bugprone-reserved-identifier) */
#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include <xmp/xmp.h>

static xmp_segment* segment;
static xmp_mutex* mutex;
static int result = -1;

static void prepare(void) {
    result = xmp_mutex_lock(mutex);
}

static void in_child(void) {
    alarm(20);
    result = xmp_mutex_unlock(mutex) == EPERM ? xmp_segment_close(segment) : -1;
}

int main(void) {
    char name[32];
    int status = -1;
    alarm(20);
    snprintf(name, sizeof name, "xmp-test-atfork-%d", (int)getpid());
    if (pthread_atfork(prepare, NULL, in_child) != 0 ||
        xmp_segment_open(&segment, name, NULL) != 0 || xmp_segment_unlink(name) != 0 ||
        xmp_segment_mutex(segment, "mutex", &mutex) != 0) {
        return 1;
    }
    if (fork() == 0) {
        _exit(result != 0);
    }
    wait(&status);
    return result != 0 || status != 0 || xmp_mutex_unlock(mutex) != 0;
}
