/* A host that loads the library as a plug-in, into threads that already run, and unloads it while a
 * thread that has used it is still alive. Usage: dlopen_host LIBRARY */
#define _GNU_SOURCE /* NOLINT(bugprone-reserved-identifier) */
#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include <xmp/xmp.h>

#define CALL(function) (__extension__(__typeof__(&(function))) dlsym(library, #function))
#define MUST(condition) must(condition, #condition)

static void* library;
static xmp_mutex* mutex;
static pthread_barrier_t step;

static void must(int holds, const char* text) {
    if (!holds) {
        fprintf(stderr, "failed: %s\n", text);
        exit(1);
    }
}

static void* lock_and_outlive_the_library(void* nothing) {
    pthread_barrier_wait(&step); /* loaded */
    MUST(CALL(xmp_mutex_lock)(mutex) == 0);
    pthread_barrier_wait(&step); /* locked */
    pthread_barrier_wait(&step); /* unloaded */
    return nothing;
}

int main(int argc, char** argv) {
    pthread_t thread;
    xmp_segment* segment;
    char name[64];
    MUST(argc == 2);
    snprintf(name, sizeof name, "xmp-test-dlopen-%d", (int)getpid());
    pthread_barrier_init(&step, NULL, 2);
    MUST(pthread_create(&thread, NULL, lock_and_outlive_the_library, NULL) == 0);

    library = dlopen(argv[1], RTLD_NOW);
    MUST(library != NULL);
    MUST(CALL(xmp_segment_open)(&segment, name, NULL) == 0);
    MUST(CALL(xmp_segment_unlink)(name) == 0);
    MUST(CALL(xmp_segment_mutex)(segment, "mutex", &mutex) == 0);
    pthread_barrier_wait(&step);
    pthread_barrier_wait(&step);
    MUST(dlclose(library) == 0);
    pthread_barrier_wait(&step);
    pthread_join(thread, NULL);

    library = dlopen(argv[1], RTLD_NOW);
    MUST(library != NULL);
    MUST(CALL(xmp_mutex_trylock)(mutex) == EOWNERDEAD);
    MUST(CALL(xmp_segment_close)(segment) == 0);
    return dlclose(library);
}
