/* A program written against the first release. Usage: release_peer NAME ROLE */
#define _DEFAULT_SOURCE /* NOLINT(bugprone-reserved-identifier) */
#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <xmp/xmp.h>

static xmp_mutex* mutex;
static void* total;

static void must(int holds) {
    if (!holds) {
        exit(1);
    }
}

static void* add(void* nothing) {
    for (int i = 0; i < 500; ++i) {
        must(xmp_mutex_lock_data(mutex, total, sizeof(int)) == 0);
        ++*(int*)total;
        must(i % 100 != 0 || usleep(500) == 0);
        must(xmp_mutex_unlock_data(mutex, total, sizeof(int)) == 0);
    }
    return nothing;
}

int main(int count, char** words) {
    xmp_segment* segment = NULL;
    xmp_barrier* barrier = NULL;
    xmp_cond* cond = NULL;
    must(count == 3 && xmp_library_version() == 10000);
    must(xmp_segment_open(&segment, words[1], NULL) == 0 &&
         xmp_segment_mutex(segment, "mutex", &mutex) == 0 &&
         xmp_segment_cond(segment, "cond", &cond) == 0 &&
         xmp_segment_barrier(segment, "barrier", 2, &barrier) == 0 &&
         xmp_segment_data(segment, "data", sizeof(int), &total) == 0);
    if (strcmp(words[2], "count") == 0) {
        for (int round = 0; round < 40; ++round) {
            pthread_t thread;
            must(xmp_barrier_wait(barrier) <= 0 && pthread_create(&thread, NULL, add, NULL) == 0 &&
                 pthread_join(thread, NULL) == 0);
        }
    } else if (strcmp(words[2], "hold") == 0) {
        must(xmp_barrier_join(barrier) == 0 && xmp_mutex_lock(mutex) == 0);
        sleep(600);
    } else if (strcmp(words[2], "inherit") == 0) {
        must(xmp_mutex_lock(mutex) == EOWNERDEAD && xmp_barrier_wait(barrier) == EOWNERDEAD);
    } else if (strcmp(words[2], "answer") == 0) {
        must(xmp_mutex_lock_data(mutex, total, sizeof(int)) == 0);
        while (xmp_cache_invalidate(total, sizeof(int)), *(int*)total == 0) {
            must(xmp_cond_wait(cond, mutex) == 0);
        }
        *(int*)total = 2;
        must(xmp_mutex_unlock_data(mutex, total, sizeof(int)) == 0 && xmp_cond_signal(cond) == 0);
    }
    return xmp_segment_close(segment);
}
