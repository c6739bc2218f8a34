/* Two threads that use each primitive, for ThreadSanitizer. Usage: threads SEGMENT STORY
 * The stories whose names begin with "racy" have a race, and the others have none. */
#define _GNU_SOURCE /* NOLINT(bugprone-reserved-identifier) */
#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <xmp/xmp.h>

static const char* name;
static xmp_segment* segment;
static xmp_mutex* mutexes[2];
static xmp_cond* cond;
static xmp_barrier* barrier;
static xmp_mutex* recursive;
static xmp_rwlock* rwlock;
static xmp_semaphore* pool;
static xmp_queue* queue;
static xmp_arena* arena;
static long count;
static int progress; /* relaxed, so that it gives no order */

static void must(int holds) {
    if (!holds) {
        fprintf(stderr, "failed: %s\n", xmp_last_error());
        exit(1);
    }
}

static void take_turn(int who) {
    while (__atomic_load_n(&progress, __ATOMIC_RELAXED) < who) {
        usleep(100);
    }
}

static void end_turn(void) {
    __atomic_add_fetch(&progress, 1, __ATOMIC_RELAXED);
}

static void locking(int who) {
    for (int i = 0; i < 300; ++i) {
        while ((who ? xmp_mutex_trylock(mutexes[0]) : xmp_mutex_lock_for(mutexes[0], 1000)) != 0) {
        }
        ++count;
        must(xmp_mutex_unlock_data(mutexes[0], &count, sizeof count) == 0);
    }
}

static void signalling(int who) {
    must(xmp_mutex_lock(mutexes[0]) == 0);
    for (int i = 0; i < 100; ++i) {
        while (count % 2 != who) {
            must(xmp_cond_wait(cond, mutexes[0]) == 0);
        }
        ++count;
        must(xmp_cond_signal(cond) == 0);
    }
    must(xmp_mutex_unlock(mutexes[0]) == 0);
}

static void meeting(int who) {
    must(xmp_barrier_join(barrier) == 0);
    for (int i = 0; i < 100; ++i) {
        if (i % 2 == who) {
            ++count;
        }
        must(xmp_barrier_wait(barrier) <= 0);
    }
    must(xmp_barrier_leave(barrier) == 0);
}

static void nesting(int who) {
    for (int i = 0; i < 300; ++i) {
        must(xmp_mutex_lock(recursive) == 0 && xmp_mutex_trylock(recursive) == 0);
        must(xmp_mutex_unlock(recursive) == 0);
        count += who;
        must(xmp_mutex_unlock(recursive) == 0);
    }
}

static void reading(int who) {
    for (int i = 0; i < 300; ++i) {
        must((i % 2 == who ? xmp_rwlock_wrlock : xmp_rwlock_rdlock)(rwlock) == 0);
        must(i % 2 == who ? ++count > 0 : count >= 0);
        must(xmp_rwlock_unlock(rwlock) == 0);
    }
}

/* The first thread ends with the permit. */
static void pooling(int who) {
    for (int i = 0; i < 300; ++i) {
        must(xmp_semaphore_wait(pool) == 0);
        ++count;
        must((!who && i == 299) || xmp_semaphore_post(pool) == 0);
    }
}

/* Each message hands over a number in the heap. */
static void sending(int who) {
    for (int i = 0; i < 300; ++i) {
        long* number = NULL;
        const void* lent = NULL;
        if (!who) {
            must((number = malloc(sizeof *number)) != NULL);
            *number = i;
            must(xmp_queue_send(queue, &number, sizeof number) == 0);
            continue;
        }
        if (i % 2 == 0) {
            must(xmp_queue_receive(queue, &number, sizeof number, NULL) == 0);
        } else {
            must(xmp_queue_claim(queue, &lent, NULL, XMP_FOREVER) == 0);
            number = *(long* const*)lent;
            must(xmp_queue_done(queue, lent) == 0);
        }
        must(*number == i);
        free(number);
    }
}

/* Both threads write into cells and read them in place, and the second waits by a descriptor. */
static void lending(int who) {
    xmp_watch* watch = NULL;
    must(xmp_queue_watch(queue, XMP_CAN_RECEIVE, &watch) == 0);
    for (long i = 0; !who && i < 300; ++i) {
        void* place = NULL;
        must(xmp_queue_reserve(queue, &place, XMP_FOREVER) == 0);
        *(long*)place = i;
        must(xmp_queue_commit(queue, place, sizeof i) == 0);
    }
    count += !who;
    must(who || xmp_queue_close(queue) == 0);
    for (int result = 0; who && result != EPIPE;) {
        struct pollfd wanted = {xmp_watch_fd(watch), POLLIN, 0};
        const void* lent = NULL;
        void* place = NULL;
        must(poll(&wanted, 1, -1) == 1);
        result = xmp_queue_claim(queue, &lent, NULL, 0);
        if (lent != NULL) {
            must((*(const long*)lent % 3 == result ? xmp_queue_abandon : xmp_queue_done)(
                     queue, lent) == 0);
        }
        if (xmp_queue_reserve(queue, &place, 0) == 0) {
            *(long*)place = -1;
            must(xmp_queue_abandon(queue, place) == 0);
        }
        must(xmp_watch_arm(watch) == 0);
    }
    must(count == 1 && xmp_watch_close(watch) == 0);
}

/* Finishing one message orders nothing for whoever takes the next. */
static void racy_workers(int who) {
    const void* lent = NULL;
    must(who || xmp_queue_send(queue, "", 0) + xmp_queue_send(queue, "", 0) == 0);
    take_turn(who);
    must(xmp_queue_claim(queue, &lent, NULL, 0) == 0);
    ++count;
    must(xmp_queue_done(queue, lent) == 0);
    end_turn();
}

static void racy_readers(int who) {
    take_turn(who);
    must(xmp_rwlock_rdlock(rwlock) == 0);
    ++count;
    must(xmp_rwlock_unlock(rwlock) == 0);
    end_turn();
}

static void repairing(int who) {
    take_turn(who);
    must(xmp_mutex_lock(mutexes[0]) == (who ? EOWNERDEAD : 0));
    end_turn();
    ++count;
}

static void transacting(int who) {
    xmp_map* map = xmp_arena_root(arena);
    for (long i = 0; i < 300; ++i) {
        const void* value = NULL;
        must(xmp_arena_begin(arena, XMP_FOREVER) == 0);
        ++count;
        must(xmp_map_put(arena, map, &i, 1, &count, sizeof count) == 0);
        must((who && i % 2 ? xmp_arena_rollback : xmp_arena_commit)(arena) == 0);
        must(xmp_arena_begin_read(arena, XMP_FOREVER) == 0);
        must(xmp_map_get(arena, map, "", 1, &value, NULL) == 0 && *(const long*)value <= count);
        must(xmp_arena_commit(arena) == 0);
    }
}

static void racy_arena(int who) {
    take_turn(who);
    must(xmp_arena_begin_read(arena, XMP_FOREVER) == 0);
    ++count;
    must(xmp_arena_commit(arena) == 0);
    end_turn();
}

static void many_segments(int who) {
    for (int i = 0; i < 100; ++i) {
        xmp_segment_options options = XMP_SEGMENT_OPTIONS_INIT;
        xmp_segment* other = NULL;
        char other_name[96];
        options.size = options.max_cores = 2;
        snprintf(other_name, sizeof other_name, "%s-%d", name, i);
        must(xmp_segment_open(&other, other_name, &options) == 0 && xmp_core_id(other) >= 0);
        must(who || xmp_segment_close(other) == 0);
    }
}

/* The library's own locks, which a first use takes, must not hide this. */
static void racy_mutexes(int who) {
    xmp_segment* again = NULL;
    take_turn(who);
    must(xmp_mutex_lock(mutexes[who]) == 0);
    ++count;
    must(xmp_mutex_unlock(mutexes[who]) == 0);
    must(xmp_segment_open(&again, name, NULL) == 0);
    end_turn();
}

static void racy_signal(int who) {
    take_turn(who);
    must(xmp_cond_broadcast(cond) == 0);
    ++count;
    must(xmp_cond_broadcast(cond) == 0);
    end_turn();
}

static const struct {
    const char* name;
    void (*run)(int who);
} stories[] = {
    {"locking", locking},          {"signalling", signalling},     {"meeting", meeting},
    {"nesting", nesting},          {"reading", reading},           {"pooling", pooling},
    {"sending", sending},          {"racy-readers", racy_readers}, {"repairing", repairing},
    {"segments", many_segments},   {"racy-mutexes", racy_mutexes}, {"racy-signal", racy_signal},
    {"transacting", transacting},  {"racy-arena", racy_arena},     {"lending", lending},
    {"racy-workers", racy_workers}};
static void (*story)(int who);

static void* tell(void* who) {
    story(who != NULL);
    return NULL;
}

int main(int words, char** word) {
    pthread_t threads[2];
    must(words == 3);
    name = word[1];
    for (size_t i = 0; i < sizeof stories / sizeof *stories; ++i) {
        story = strcmp(stories[i].name, word[2]) == 0 ? stories[i].run : story;
    }
    must(story != NULL && xmp_segment_open(&segment, name, NULL) == 0 &&
         xmp_segment_unlink(name) == 0 && xmp_segment_mutex(segment, "0", &mutexes[0]) == 0 &&
         xmp_segment_mutex(segment, "1", &mutexes[1]) == 0 &&
         xmp_segment_cond(segment, "cond", &cond) == 0 &&
         xmp_segment_barrier(segment, "barrier", 2, &barrier) == 0);
    must(xmp_segment_recursive_mutex(segment, "recursive", &recursive) == 0 &&
         xmp_segment_rwlock(segment, "rwlock", &rwlock) == 0 &&
         xmp_segment_semaphore(segment, "pool", 1, XMP_SEMAPHORE_UNDO, &pool) == 0 &&
         xmp_segment_queue(segment, "queue", 2, sizeof(long*), &queue) == 0 &&
         xmp_segment_arena(segment, "arena", 2 * (size_t)XMP_ARENA_SIZE_MIN, &arena) == 0);
    must(pthread_create(&threads[0], NULL, tell, NULL) == 0 &&
         pthread_create(&threads[1], NULL, tell, threads) == 0);
    must(pthread_join(threads[0], NULL) == 0 && pthread_join(threads[1], NULL) == 0);
    return xmp_segment_close(segment);
}
