/* Built with PLUGIN, a plug-in that has the library linked in. Without, its host, which unloads it
 * while a thread that has used it is alive and a watch is open. Usage: host PLUGIN SEGMENT */
#define _GNU_SOURCE /* NOLINT(bugprone-reserved-identifier) */
#include <dlfcn.h>
#include <errno.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include <xmp/xmp.h>

#ifdef PLUGIN

static xmp_segment* segment;

static void close_if_asked(void) {
    if (getenv("CLOSE") != NULL) {
        xmp_segment_close(segment);
    }
}

int lock(const char* name) {
    xmp_mutex* mutex = NULL;
    xmp_queue* queue = NULL;
    xmp_watch* watch = NULL;
    atexit(close_if_asked);
    if (xmp_segment_open(&segment, name, NULL) != 0 ||
        xmp_segment_mutex(segment, "mutex", &mutex) != 0 ||
        xmp_segment_queue(segment, "queue", 1, 1, &queue) != 0 ||
        xmp_queue_watch(queue, XMP_CAN_RECEIVE, &watch) != 0) {
        return -1;
    }
    return xmp_mutex_lock(mutex);
}

#else

#define MUST(condition) \
    ((condition) ? (void)0 : (fputs("failed: " #condition "\n", stderr), exit(1)))

static char** words;
static void* plugin;
static pthread_barrier_t step;

static int load_and_lock(void) {
    plugin = dlopen(words[1], RTLD_NOW);
    MUST(plugin != NULL);
    return (__extension__(int (*)(const char*)) dlsym(plugin, "lock"))(words[2]);
}

static void* outlive_the_plugin(void* nothing) {
    MUST(load_and_lock() == 0);
    pthread_barrier_wait(&step);
    pthread_barrier_wait(&step);
    return nothing;
}

int main(int count, char** given) {
    pthread_t thread;
    int status = -1;
    MUST(count == 3);
    words = given;
    pthread_barrier_init(&step, NULL, 2);
    MUST(pthread_create(&thread, NULL, outlive_the_plugin, NULL) == 0);
    pthread_barrier_wait(&step);
    MUST(dlclose(plugin) == 0 && dlopen(words[1], RTLD_NOW | RTLD_NOLOAD) == NULL);
    if (getenv("CLOSE") != NULL) {
        /* An unloading is no exit, so that close has passed the living thread's mutex on. */
        return load_and_lock() != EOWNERDEAD;
    }
    pthread_barrier_wait(&step);
    pthread_join(thread, NULL);
    usleep(100000); /* a watch's thread would wake by now, with its code gone */
    if (fork() == 0) {
        exit(0);
    }
    MUST(wait(&status) > 0 && status == 0);
    MUST(load_and_lock() == EOWNERDEAD);
    return dlclose(plugin);
}

#endif
