/* The recursive mutex, the reader-writer lock, the semaphore and the queue, on several cores. */
#include <errno.h>
#include <xmp/xmp.h>

#include "board.h"

enum { TURNS = 400, CAPACITY = 3 };

struct message {
    unsigned sender;
    unsigned number;
};

static BOARD_SHARED struct {
    xmp_gate gate;
    xmp_barrier barrier;
    xmp_mutex recursive;
    xmp_rwlock lock;
    xmp_semaphore pool;
    xmp_semaphore signal;
    XMP_LINE_ALIGNED char queue[XMP_QUEUE_SIZE(CAPACITY, sizeof(struct message))];
    struct {
        XMP_LINE_ALIGNED unsigned value;
    } counts[4];
} shared;

static xmp_queue* queue(void) {
    return (xmp_queue*)shared.queue;
}

static unsigned count(unsigned index) {
    xmp_cache_invalidate(&shared.counts[index], sizeof shared.counts[index]);
    return shared.counts[index].value;
}

static void set_count(unsigned index, unsigned value) {
    shared.counts[index].value = value;
    xmp_cache_writeback(&shared.counts[index], sizeof shared.counts[index]);
}

static void set_up(void) {
    CHECK(xmp_rwlock_rdlock(NULL) == EINVAL && xmp_queue_init(queue(), NULL, 0, 1) == EINVAL);
    CHECK(xmp_barrier_init(&shared.barrier, NULL, board_cores) == 0);
    CHECK(xmp_mutex_init_recursive(&shared.recursive, NULL) == 0);
    CHECK(xmp_rwlock_init(&shared.lock, NULL) == 0);
    CHECK(xmp_semaphore_init(&shared.pool, NULL, 1, XMP_SEMAPHORE_UNDO) == 0);
    CHECK(xmp_semaphore_init(&shared.signal, NULL, 0, 0) == 0);
    CHECK(xmp_queue_init(queue(), NULL, CAPACITY, sizeof(struct message)) == 0);
    CHECK(xmp_semaphore_trywait(&shared.signal) == EBUSY &&
          xmp_semaphore_post(&shared.pool) == EPERM);
    for (unsigned i = 0; i < 4; ++i) {
        set_count(i, 0);
    }
}

static void take_turn(void) {
    CHECK(xmp_mutex_lock(&shared.recursive) == 0 && xmp_mutex_trylock(&shared.recursive) == 0);
    const unsigned seen = count(0);
    CHECK(xmp_mutex_unlock(&shared.recursive) == 0);
    set_count(0, seen + 1);
    CHECK(xmp_mutex_unlock(&shared.recursive) == 0);
    CHECK(xmp_mutex_unlock(&shared.recursive) == EPERM);

    CHECK(xmp_rwlock_wrlock(&shared.lock) == 0 && xmp_rwlock_rdlock(&shared.lock) == EDEADLK);
    set_count(1, count(1) + 1);
    set_count(2, count(2) + 1);
    CHECK(xmp_rwlock_unlock(&shared.lock) == 0);
    CHECK(xmp_rwlock_rdlock(&shared.lock) == 0 && xmp_rwlock_tryrdlock(&shared.lock) == 0);
    CHECK(count(1) == count(2));
    CHECK(xmp_rwlock_unlock(&shared.lock) == 0 && xmp_rwlock_unlock(&shared.lock) == 0);

    CHECK(xmp_semaphore_wait(&shared.pool) == 0);
    set_count(3, count(3) + 1);
    CHECK(xmp_semaphore_post(&shared.pool) == 0);
}

static void send(struct message message) {
    void* place = NULL;
    if (message.number % 2 == 0) {
        CHECK(xmp_queue_send(queue(), &message, sizeof message) == 0);
        return;
    }
    CHECK(xmp_queue_reserve(queue(), &place, XMP_FOREVER) == 0);
    *(struct message*)place = message;
    CHECK(xmp_queue_commit(queue(), place, sizeof message) == 0);
}

/* Core 0 gets every message of each other core, in order, by receiving and claiming in turn. */
static void collect(void) {
    unsigned next[BOARD_MAX_CORES];
    for (volatile unsigned* it = next; it != next + BOARD_MAX_CORES; ++it) {
        *it = 0;
    }
    for (unsigned i = 0; i < (board_cores - 1) * TURNS; ++i) {
        struct message copy;
        const void* lent = &copy;
        size_t size = 0;
        CHECK(i % 2 ? xmp_queue_claim(queue(), &lent, &size, XMP_FOREVER) == 0
                    : xmp_queue_receive(queue(), &copy, sizeof copy, &size) == 0);
        const struct message* got = lent;
        CHECK(size == sizeof copy && got->sender < board_cores &&
              got->number == next[got->sender]++);
        if (i % 4 == 1) {
            CHECK(xmp_queue_abandon(queue(), lent) == 0);
            CHECK(xmp_queue_claim(queue(), &lent, NULL, 0) == EOWNERDEAD && lent == got);
            CHECK(xmp_queue_attempts(queue(), lent) == 2);
        }
        CHECK(xmp_queue_done(queue(), lent) == (i % 2 ? 0 : EPERM));
        CHECK(xmp_semaphore_wait(&shared.signal) == 0);
    }
}

int core_main(unsigned core) {
    if (core == 0) {
        set_up();
        CHECK(xmp_gate_open(&shared.gate, board_cores - 1, XMP_FOREVER) == 0);
    } else {
        CHECK(xmp_gate_wait(&shared.gate, XMP_FOREVER) == 0);
    }
    for (unsigned i = 0; i < TURNS; ++i) {
        take_turn();
    }
    CHECK(xmp_barrier_wait(&shared.barrier) <= 0);
    if (core != 0) {
        for (struct message next = {core, 0}; next.number < TURNS; ++next.number) {
            send(next);
            CHECK(xmp_semaphore_post(&shared.signal) == 0);
        }
        return 0;
    }
    collect();
    xmp_queue_info info;
    CHECK(xmp_queue_close(queue()) == 0 && xmp_queue_send(queue(), "", 0) == EPIPE);
    CHECK(xmp_queue_receive(queue(), NULL, 0, NULL) == EPIPE);
    CHECK(xmp_queue_get_info(queue(), &info, sizeof info) == 0 && info.capacity == CAPACITY &&
          info.queued + info.claimed + info.reserved == 0 && info.closed == 1);
    for (unsigned i = 0; i < 4; ++i) {
        CHECK(count(i) == board_cores * TURNS);
    }
    CHECK(xmp_semaphore_value(&shared.signal) == 0 && xmp_semaphore_value(&shared.pool) == 1);
    board_print("racing: %u cores counted exactly and lost no message: ok", board_cores);
    return 0;
}
