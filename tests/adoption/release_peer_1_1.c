/* A program written against release 1.1, which uses every kind of object. It runs with that
 * release's library or with a later one. Usage: release_peer_1_1 FILE ROLE old|new */
#define _DEFAULT_SOURCE /* NOLINT(bugprone-reserved-identifier) */
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <xmp/xmp.h>

#define MUST(condition) \
    ((condition) ? (void)0 : (fputs("failed: " #condition "\n", stderr), exit(1)))

enum { workers = 4, rounds = 400 };

/* Each is guarded by another object. */
enum { by_mutex, by_recursive, by_rwlock, by_semaphore, by_pool, by_large_pool, counts };

static xmp_segment* segment;
static xmp_mutex *mutex, *recursive;
static xmp_rwlock *lock, *read_lock;
static xmp_semaphore *semaphore, *pool, *large_pool;
static xmp_queue* queue;
static xmp_barrier* barrier;
static xmp_cond* changed;
static struct XMP_LINE_ALIGNED Count { int value; } * count;

static void attach(const char* path, unsigned flags) {
    xmp_segment_options options = XMP_SEGMENT_OPTIONS_INIT;
    void* data = NULL;
    options.flags = flags;
    MUST(xmp_segment_open_fd(&segment, open(path, O_RDWR | O_CREAT, 0600), &options) == 0);
    MUST(xmp_segment_mutex(segment, "mutex", &mutex) == 0 &&
         xmp_segment_recursive_mutex(segment, "recursive", &recursive) == 0 &&
         xmp_segment_rwlock(segment, "lock", &lock) == 0 &&
         xmp_segment_rwlock(segment, "read", &read_lock) == 0 &&
         xmp_segment_semaphore(segment, "semaphore", 1, 0, &semaphore) == 0 &&
         xmp_segment_semaphore(segment, "pool", 1, XMP_SEMAPHORE_UNDO, &pool) == 0 &&
         xmp_segment_semaphore(segment, "large", 300, XMP_SEMAPHORE_UNDO, &large_pool) == 0 &&
         xmp_segment_queue(segment, "queue", 2, sizeof(int), &queue) == 0 &&
         xmp_segment_barrier(segment, "barrier", workers, &barrier) == 0 &&
         xmp_segment_cond(segment, "changed", &changed) == 0 &&
         xmp_segment_data(segment, "counts", counts * sizeof *count, &data) == 0);
    count = data;
}

static int value_of(int which) {
    xmp_cache_invalidate(&count[which], sizeof *count);
    return count[which].value;
}

/* Now and then for so long that the others go to sleep. */
static void add(int which, int round) {
    const int before = value_of(which);
    MUST(round % 50 != which || usleep(2500) == 0);
    count[which].value = before + 1;
    xmp_cache_writeback(&count[which], sizeof *count);
}

static void work_once(int round) {
    const void* lent = NULL;
    int message = round;
    MUST(xmp_mutex_lock(recursive) == 0 && xmp_mutex_lock(recursive) == 0);
    add(by_recursive, round);
    MUST(xmp_mutex_unlock(recursive) == 0 && xmp_mutex_unlock(recursive) == 0);
    MUST(xmp_rwlock_wrlock(lock) == 0);
    add(by_rwlock, round);
    MUST(xmp_rwlock_unlock(lock) == 0 && xmp_rwlock_rdlock(lock) == 0);
    MUST(value_of(by_rwlock) > round && xmp_rwlock_unlock(lock) == 0);
    MUST(xmp_semaphore_wait(large_pool) == 0 && xmp_semaphore_wait(semaphore) == 0);
    add(by_semaphore, round);
    add(by_large_pool, round);
    MUST(xmp_semaphore_post(semaphore) == 0 && xmp_semaphore_post(large_pool) == 0);
    MUST(xmp_semaphore_wait(pool) == 0);
    add(by_pool, round);
    MUST(xmp_semaphore_post(pool) == 0);
    MUST(xmp_queue_send(queue, &message, sizeof message) == 0);
    if (round % 2 == 0) {
        MUST(xmp_queue_receive(queue, &message, sizeof message, NULL) == 0 && message == round);
    } else {
        MUST(xmp_queue_claim(queue, &lent, NULL, XMP_FOREVER) == 0 && *(const int*)lent == round);
        MUST(xmp_queue_done(queue, lent) == 0);
    }
    MUST(xmp_mutex_lock(mutex) == 0);
    add(by_mutex, round);
    MUST(xmp_cond_broadcast(changed) == 0);
    while (value_of(by_mutex) < workers * (round + 1)) {
        MUST(xmp_cond_wait(changed, mutex) == 0);
    }
    MUST(xmp_mutex_unlock(mutex) == 0 && xmp_barrier_wait(barrier) <= 0);
}

static void work(void) {
    for (int round = 0; round < rounds; ++round) {
        work_once(round);
    }
    for (int which = 0; which < counts; ++which) {
        MUST(value_of(which) == workers * rounds);
    }
}

/* It leaves message 1 claimed and message 2 queued. */
static void hold(void) {
    const int messages[] = {1, 2};
    const void* lent = NULL;
    MUST(xmp_mutex_lock(mutex) == 0 && xmp_mutex_lock(recursive) == 0 &&
         xmp_rwlock_wrlock(lock) == 0 && xmp_rwlock_rdlock(read_lock) == 0 &&
         xmp_semaphore_wait(pool) == 0 && xmp_barrier_join(barrier) == 0 &&
         xmp_queue_send(queue, &messages[0], sizeof(int)) == 0 &&
         xmp_queue_send(queue, &messages[1], sizeof(int)) == 0 &&
         xmp_queue_claim(queue, &lent, NULL, 0) == 0);
    sleep(600);
}

static void fail_to_rob(void) {
    MUST(xmp_mutex_lock_for(mutex, 100000000) == ETIMEDOUT &&
         xmp_mutex_trylock(recursive) == EBUSY && xmp_rwlock_tryrdlock(lock) == EBUSY &&
         xmp_rwlock_trywrlock(read_lock) == EBUSY && xmp_semaphore_trywait(pool) == EBUSY &&
         xmp_barrier_wait_for(barrier, 0) == ETIMEDOUT);
}

static void inherit(void) {
    int message = 0;
    MUST(xmp_mutex_lock(mutex) == EOWNERDEAD && xmp_mutex_lock(recursive) == EOWNERDEAD &&
         xmp_rwlock_rdlock(lock) == EOWNERDEAD && xmp_rwlock_wrlock(read_lock) == 0 &&
         xmp_semaphore_wait(pool) == 0 && xmp_barrier_wait(barrier) == EOWNERDEAD);
    MUST(xmp_queue_receive(queue, &message, sizeof message, NULL) == EOWNERDEAD && message == 1);
    MUST(xmp_queue_receive(queue, &message, sizeof message, NULL) == 0 && message == 2);
}

/* Each message is one small letter, over and over. */
static void check_letters(const char* text, size_t size) {
    MUST(size > 0 && text[0] >= 'a' && text[0] <= 'z' && memcmp(text, text + 1, size - 1) == 0);
}

/* It sends, receives and claims at random, and ends with a claim if it can. */
static void churn(unsigned steps) {
    static char text[8192];
    const void* lent = NULL;
    size_t size = 0;
    MUST(xmp_segment_queue(segment, "letters", 4, sizeof text, &queue) == 0);
    srandom((unsigned)getpid());
    while (steps-- != 0) {
        const long roll = steps != 0 ? random() % 4 : 3;
        if (roll < 2) {
            memset(text, 'a' + (int)(steps % 26), sizeof text);
            xmp_queue_send_for(queue, text, roll == 0 ? 9 : sizeof text, 0);
        } else if (roll == 2) {
            if (xmp_queue_receive_for(queue, text, sizeof text, &size, 0) != ETIMEDOUT) {
                check_letters(text, size);
            }
        } else if (xmp_queue_claim(queue, &lent, &size, 0) != ETIMEDOUT) {
            check_letters(lent, size);
            MUST(steps == 0 || xmp_queue_done(queue, lent) == 0);
        }
    }
}

int main(int argc, char** argv) {
    MUST(argc == 4 && (xmp_library_version() == 10100) == (strcmp(argv[3], "old") == 0));
    attach(argv[1], getenv("TEMPORARY") != NULL ? XMP_SEGMENT_TEMPORARY : 0);
    if (strcmp(argv[2], "work") == 0) {
        work();
    } else if (strcmp(argv[2], "hold") == 0) {
        hold();
    } else if (strncmp(argv[2], "churn", 5) == 0) {
        churn(argv[2][5] != 0 ? ~0U : 20);
    } else if (strcmp(argv[2], "rob") == 0) {
        fail_to_rob();
    } else if (strcmp(argv[2], "inherit") == 0) {
        inherit();
    } else {
        MUST(strcmp(argv[2], "afresh") == 0 && xmp_mutex_trylock(mutex) == 0);
    }
    return xmp_segment_close(segment);
}
