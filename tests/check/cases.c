/* Programs for the checker: `cases NAME buggy|corrected`. A comment "NAME: EVENT" marks each line
 * that the report on the buggy form must name. */
#define _GNU_SOURCE /* NOLINT(bugprone-reserved-identifier) */

#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include <xmp/xmp.h>

#define MUST(condition) ((condition) ? (void)0 : (fprintf(stderr, "%s\n", #condition), abort()))

typedef struct {
    char bytes[200];
} Block;

static struct {
    int first;
    int neighbour;
    XMP_LINE_ALIGNED int apart;
    XMP_LINE_ALIGNED Block block;
    XMP_LINE_ALIGNED struct __attribute__((packed)) {
        char pad;
        long value;
    } unaligned;
} * data;

static char name[32];
static xmp_segment* segment;
static xmp_mutex* mutex;
static xmp_barrier* barrier;
static xmp_cond* cond;
static bool buggy;
static volatile long sink;
Block private_block;

#define WRITE_BACK(field) xmp_cache_writeback(&(field), sizeof(field))
#define INVALIDATE(field) xmp_cache_invalidate(&(field), sizeof(field))

/* Each case runs in two processes at once, with `me` 0 and 1. */

static void late(int me) {
    xmp_mutex_lock(mutex);
    INVALIDATE(data->first);
    data->first += 1 + me; /* late: store */
    if (!buggy) {
        WRITE_BACK(data->first);
    }
    xmp_mutex_unlock(mutex); /* late: unlock */
    WRITE_BACK(data->first);
}

static void discard(int me) {
    if (me == 0) {
        data->neighbour = 1; /* discard: store */
        if (!buggy) {
            WRITE_BACK(data->neighbour);
        }
        INVALIDATE(data->first); /* discard: invalidate */
        sink = data->neighbour;  /* discard: load */
    }
}

static void sharing(int me) {
    if (me == 0) {
        INVALIDATE(data->first);
        data->first = 1; /* sharing: store */
        WRITE_BACK(data->first);
    } else {
        int* own = buggy ? &data->neighbour : &data->apart;
        INVALIDATE(*own);
        *own = 2; /* sharing: store */
        WRITE_BACK(*own);
    }
}

static void stale(int me) {
    xmp_mutex_lock(mutex);
    if (!buggy) {
        INVALIDATE(data->first);
    }
    const int seen = data->first; /* stale: load */
    data->first = seen + 1 + me;  /* stale: store */
    xmp_mutex_unlock_data(mutex, &data->first, sizeof data->first);
}

static void early(int me) {
    if (buggy) {
        INVALIDATE(data->first);
        xmp_mutex_lock(mutex);
    } else {
        xmp_mutex_lock_data(mutex, &data->first, sizeof data->first);
    }
    data->first += 1 + me; /* early: load */
    xmp_mutex_unlock_data(mutex, &data->first, sizeof data->first);
}

static void undo(int me) {
    xmp_mutex_lock(mutex);
    if (!buggy) {
        INVALIDATE(data->first);
    }
    *(me == 0 ? &data->first : &data->neighbour) = 1; /* undo: store */
    xmp_mutex_unlock_data(mutex, &data->first, sizeof data->first);
}

/* Core 0 has stored. Core 1 is to load, and only the corrected form invalidates. */
static bool hand_over(int me) {
    WRITE_BACK(*data);
    xmp_barrier_wait(barrier);
    if (!buggy) {
        INVALIDATE(*data);
    }
    return me == 1;
}

static void copies(int me) {
    if (me == 0) {
        memset(&data->block, 1, 48); /* copies: store */
    }
    if (hand_over(me)) {
        memcpy(&private_block, &data->block, 48); /* copies: load */
    }
}

static void moves(int me) {
    if (me == 0) {
        data->block = private_block; /* moves: store */
    }
    if (hand_over(me)) {
        memmove(&private_block, &data->block.bytes[199], 1); /* moves: load */
    }
}

static void odd(int me) {
    if (me == 0) {
        data->unaligned.value = 1;                           /* odd: store */
        __atomic_store_n(&data->first, 1, __ATOMIC_RELEASE); /* odd: store */
    }
    if (hand_over(me)) {
        sink = data->unaligned.value;        /* odd: load */
        sink = *(volatile int*)&data->first; /* odd: load */
    }
}

static void arrival(int me) {
    if (me == 0) {
        data->first = 1; /* arrival: store */
    }
    if (!buggy) {
        WRITE_BACK(data->first);
    }
    xmp_barrier_wait(barrier); /* arrival: barrier */
    if (me == 1) {
        INVALIDATE(data->first);
        sink = data->first;
    }
}

static void waiting(int me) {
    xmp_mutex_lock_data(mutex, &data->first, sizeof data->first);
    if (me == 0) {
        data->first = 1; /* waiting: store */
        if (buggy) {
            xmp_cond_signal(cond); /* waiting: signal */
            xmp_mutex_unlock(mutex);
            xmp_barrier_wait(barrier);
            return;
        }
        xmp_cond_signal(cond);
    }
    while (!buggy && data->first == 0) {
        xmp_cond_wait(cond, mutex);
        INVALIDATE(data->first);
    }
    xmp_mutex_unlock_data(mutex, &data->first, sizeof data->first);
    xmp_barrier_wait(barrier);
    sink = data->first;
}

static void doomed(int me) {
    const pid_t victim = me == 0 ? fork() : -1;
    if (victim == 0) {
        xmp_mutex_lock(mutex);
        data->first = 1; /* doomed: store */
        if (!buggy) {
            WRITE_BACK(data->first);
        }
        xmp_mutex_unlock(mutex); /* doomed: unlock */
        raise(SIGKILL);
    } else if (victim > 0) {
        waitpid(victim, NULL, 0);
        xmp_mutex_lock_data(mutex, &data->first, sizeof data->first);
        sink = data->first;
        xmp_mutex_unlock(mutex);
    }
}

static void filled(int me) {
    if (me == 0) {
        for (size_t i = 0; i < 192; ++i) {
            data->block.bytes[i] = (char)i; /* filled: store */
        }
        WRITE_BACK(data->block);
    }
    xmp_barrier_wait(barrier);
    if (!buggy) {
        INVALIDATE(data->block);
    }
    sink = me == 1 ? data->block.bytes[100] : 0;
}

/* The rest are correct in either form. */

static void unshared(int me) {
    int* own = me == 0 ? &data->first : &data->apart;
    for (int i = 0; i < 3; ++i) {
        xmp_mutex_lock(mutex);
        *own += 1;
        xmp_mutex_unlock(mutex);
        xmp_barrier_wait(barrier);
    }
}

static void polling(int me) {
    if (me == 0) {
        data->first = 1;
        WRITE_BACK(data->first);
        data->apart = 1;
        WRITE_BACK(data->apart);
    } else {
        do {
            INVALIDATE(data->apart);
        } while (data->apart == 0);
        INVALIDATE(data->first);
        data->neighbour = 1;
        WRITE_BACK(data->neighbour);
    }
    xmp_barrier_wait(barrier);
    sink = data->first;
}

static void* meet_twice(void* unused) {
    xmp_barrier_wait(barrier);
    xmp_barrier_wait(barrier);
    return unused;
}

/* Another thread synchronises with the writer between a poll's invalidate and its load. The poller
 * waits for that in a way that gives no order. */
static void threaded(int me) {
    if (me == 0) {
        xmp_barrier_wait(barrier);
        data->first = 1;
        WRITE_BACK(data->first);
        xmp_barrier_wait(barrier);
    } else {
        pthread_t other;
        INVALIDATE(data->first);
        MUST(pthread_create(&other, NULL, meet_twice, NULL) == 0);
        while (pthread_tryjoin_np(other, NULL) != 0) {
            usleep(100);
        }
        sink = data->first;
    }
}

static int line[2];

/* A process that opens the segment after another's write-back starts with a fresh cache. */
static void reopened(int me) {
    char byte = 0;
    void* bytes = data;
    if (me == 1) {
        MUST(xmp_segment_close(segment) == 0 && read(line[0], &byte, 1) == 1);
        MUST(xmp_segment_open(&segment, name, NULL) == 0);
        MUST(xmp_segment_data(segment, "fields", sizeof *data, &bytes) == 0);
    }
    data = bytes;
    *(me == 0 ? &data->first : &data->neighbour) = 1;
    WRITE_BACK(data->first);
    MUST(me == 1 || write(line[1], &byte, 1) == 1);
}

static void piped(int me) {
    char byte = 0;
    MUST(me == 0 || read(line[0], &byte, 1) == 1);
    INVALIDATE(data->first);
    *(me == 0 ? &data->first : &data->neighbour) = 1;
    WRITE_BACK(data->first);
    MUST(me == 1 || write(line[1], &byte, 1) == 1);
}

static void add_often(long times) {
    for (long i = 0; i != times; ++i) {
        if (xmp_mutex_lock_data(mutex, &data->block, sizeof data->block) != 0) {
            xmp_mutex_consistent(mutex);
        }
        data->block.bytes[(unsigned long)i % sizeof data->block] ^= 1;
        xmp_mutex_unlock_data(mutex, &data->block, sizeof data->block);
    }
}

/* Kills a busy process wherever it happens to be: often inside the checker. */
static void killed(int me) {
    for (int round = 0; round < 5; ++round) {
        const pid_t victim = fork();
        MUST(victim >= 0);
        add_often(victim == 0 ? -1 : 50 + me + round);
        kill(victim, SIGKILL);
        waitpid(victim, NULL, 0);
    }
}

/* Touches 100 lines far apart, and looks at what that adds to the segment's file. */
static void sparse(int me) {
    enum { lines = 100, stride = 8192 };
    void* wide = NULL;
    char path[64];
    struct stat before;
    struct stat after;
    if (me == 0) {
        snprintf(path, sizeof path, "/dev/shm/%s", name);
        MUST(xmp_segment_data(segment, "wide", (size_t)lines * stride, &wide) == 0);
        MUST(stat(path, &before) == 0);
        for (size_t i = 0; i < lines; ++i) {
            ((char*)wide)[i * stride] = 1;
        }
        MUST(stat(path, &after) == 0);
        MUST((after.st_blocks - before.st_blocks) * 512 <= lines * 25 * XMP_CACHE_LINE + 65536);
    }
}

#define CASE(function) \
    { #function, function }

static const struct {
    const char* name;
    void (*run)(int me);
} cases[] = {CASE(late),    CASE(discard),  CASE(sharing), CASE(stale),    CASE(early),
             CASE(undo),    CASE(copies),   CASE(moves),   CASE(odd),      CASE(arrival),
             CASE(waiting), CASE(unshared), CASE(polling), CASE(piped),    CASE(killed),
             CASE(sparse),  CASE(doomed),   CASE(filled),  CASE(threaded), CASE(reopened)};

int main(int argc, char** argv) {
    MUST(argc == 3);
    buggy = strcmp(argv[2], "buggy") == 0;
    size_t chosen = 0;
    while (strcmp(cases[chosen].name, argv[1]) != 0) {
        ++chosen;
        MUST(chosen < sizeof cases / sizeof *cases);
    }

    xmp_segment_options options = XMP_SEGMENT_OPTIONS_INIT;
    options.max_cores = 16;
    options.size = cases[chosen].run == sparse ? 1 << 20 : 1 << 14;
    options.flags = XMP_SEGMENT_CREATE_ONLY;
    void* bytes = NULL;
    snprintf(name, sizeof name, "xmp-check-%d", getpid());
    MUST(xmp_segment_open(&segment, name, &options) == 0);
    MUST(cases[chosen].run == sparse || cases[chosen].run == reopened ||
         xmp_segment_unlink(name) == 0);
    MUST(xmp_segment_mutex(segment, "mutex", &mutex) == 0);
    MUST(xmp_segment_barrier(segment, "barrier", 2, &barrier) == 0);
    MUST(xmp_segment_cond(segment, "cond", &cond) == 0);
    MUST(xmp_segment_data(segment, "fields", sizeof *data, &bytes) == 0);
    MUST(pipe(line) == 0);
    data = bytes;

    for (int me = 0; me < 2; ++me) {
        if (fork() == 0) {
            alarm(30);
            cases[chosen].run(me);
            _exit(0);
        }
    }
    /* A child's report must fail this process too, so only a crash is passed on. */
    bool crashed = false;
    for (int status = 0; wait(&status) > 0;) {
        crashed |= !WIFEXITED(status);
    }
    xmp_segment_unlink(name);
    return crashed;
}
