/* Preloaded into a program, it counts the moments before and after each call on a queue that the
 * program's children make, and kills the child that comes to number $KILL_AT. */
#define _GNU_SOURCE /* NOLINT(bugprone-reserved-identifier) */
#include <dlfcn.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include <xmp/xmp.h>

#define REAL(name) (__extension__(__typeof__(&(name))) dlsym(RTLD_NEXT, #name))

static long* left;
static pid_t parent;

__attribute__((constructor)) static void start(void) {
    const char* point = getenv("KILL_AT");
    left = mmap(NULL, sizeof *left, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    *left = point != NULL ? strtol(point, NULL, 10) : -1;
    parent = getpid();
}

static int pass(int result) {
    if (getpid() != parent && __atomic_fetch_sub(left, 1, __ATOMIC_SEQ_CST) == 0) {
        fputs("killed\n", stderr);
        raise(SIGKILL);
    }
    return result;
}

int xmp_queue_claim(xmp_queue* queue, const void** message, size_t* size, uint64_t ns) {
    pass(0);
    return pass(REAL(xmp_queue_claim)(queue, message, size, ns));
}

int xmp_queue_send_for(xmp_queue* queue, const void* message, size_t size, uint64_t ns) {
    pass(0);
    return pass(REAL(xmp_queue_send_for)(queue, message, size, ns));
}

int xmp_queue_done(xmp_queue* queue, const void* message) {
    pass(0);
    return pass(REAL(xmp_queue_done)(queue, message));
}
