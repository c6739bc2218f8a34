#define _GNU_SOURCE /* NOLINT(bugprone-reserved-identifier) */
#include "chip.h"

#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <signal.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

enum { bell_count = 3, ram_size = 4096 };

static struct Bell {
    int rings;
    sem_t semaphore;
    pthread_mutex_t mutex;
    pthread_cond_t changed;
    int pipe[2];
    int event;
    pthread_spinlock_t lock;
} * bells;

void* ram;
volatile long sink;
volatile int* outer_lock;
static char** words;
static void (*story)(int core);
static xmp_barrier* booted;
static __thread int answered[bell_count];

bool chosen(const char* word) {
    char** next = words;
    while (*next != NULL && strcmp(*next, word) != 0) {
        ++next;
    }
    return *next != NULL;
}

void relax(void) {
    (void)(chosen("spin") ? sched_yield() : usleep(100));
}

void ring(int bell) {
    struct Bell* it = &bells[bell];
    if (chosen("volatile")) {
        *(volatile int*)&it->rings = it->rings + 1;
    } else if (chosen("semaphore")) {
        sem_post(&it->semaphore);
    } else if (chosen("condition")) {
        pthread_mutex_lock(&it->mutex);
        ++it->rings;
        pthread_cond_signal(&it->changed);
        pthread_mutex_unlock(&it->mutex);
    } else if (chosen("pipe")) {
        MUST(write(it->pipe[1], "", 1) == 1);
    } else if (chosen("eventfd")) {
        MUST(eventfd_write(it->event, 1) == 0);
    } else {
        __sync_fetch_and_add(&it->rings, 1);
    }
}

void await(int bell) {
    struct Bell* it = &bells[bell];
    const int seen = answered[bell]++;
    char byte = 0;
    eventfd_t count = 0;
    if (chosen("semaphore")) {
        sem_wait(&it->semaphore);
    } else if (chosen("condition")) {
        pthread_mutex_lock(&it->mutex);
        while (it->rings == seen) {
            pthread_cond_wait(&it->changed, &it->mutex);
        }
        pthread_mutex_unlock(&it->mutex);
    } else if (chosen("pipe")) {
        MUST(read(it->pipe[0], &byte, 1) == 1);
    } else if (chosen("eventfd")) {
        MUST(eventfd_read(it->event, &count) == 0);
    } else {
        while (seen == (chosen("volatile") ? *(volatile int*)&it->rings
                                           : __atomic_load_n(&it->rings, __ATOMIC_ACQUIRE))) {
            relax();
        }
    }
}

static void make_bells(void) {
    const int reach = chosen("thread") ? MAP_PRIVATE : MAP_SHARED;
    pthread_mutexattr_t mutex;
    pthread_condattr_t condition;
    bells = mmap(NULL, bell_count * sizeof *bells, PROT_READ | PROT_WRITE, reach | MAP_ANONYMOUS,
                 -1, 0);
    MUST(bells != MAP_FAILED);
    pthread_mutexattr_init(&mutex);
    pthread_mutexattr_setpshared(&mutex, PTHREAD_PROCESS_SHARED);
    pthread_condattr_init(&condition);
    pthread_condattr_setpshared(&condition, PTHREAD_PROCESS_SHARED);
    for (struct Bell* it = bells; it != bells + bell_count; ++it) {
        MUST(sem_init(&it->semaphore, 1, 0) == 0 && pthread_mutex_init(&it->mutex, &mutex) == 0 &&
             pthread_cond_init(&it->changed, &condition) == 0 && pipe(it->pipe) == 0);
        it->event = eventfd(0, EFD_SEMAPHORE);
    }
}

static void* boot(void* core) {
    UNLESS("cold", xmp_cache_invalidate(ram, ram_size));
    xmp_barrier_wait(booted);
    story((int)(intptr_t)core);
    return NULL;
}

/* Ends with the status of the first core to fail, and takes the others with it. */
static int run_processes(int cores) {
    for (intptr_t core = 0; core < cores; ++core) {
        if (fork() == 0) {
            prctl(PR_SET_PDEATHSIG, SIGKILL);
            alarm(30);
            boot((void*)core);
            exit(0);
        }
    }
    int status = 0;
    while (status == 0 && wait(&status) > 0) {
    }
    return WIFEXITED(status) ? WEXITSTATUS(status) : 1;
}

static int run_threads(void) {
    pthread_t device;
    MUST(pthread_create(&device, NULL, boot, (void*)1) == 0);
    boot(NULL);
    return pthread_join(device, NULL);
}

#define STORY(function) \
    { #function, function }

static const struct {
    const char* name;
    void (*run)(int core);
} stories[] = {STORY(ring_buffer), STORY(relay),       STORY(mailbox),     STORY(sequence_lock),
               STORY(freed_block), STORY(whole_cache), STORY(short_lines), STORY(strings),
               STORY(transmit),    STORY(receive),     STORY(descriptor),  STORY(both_views),
               STORY(spin_lock),   STORY(flag),        STORY(statistics),  STORY(wake_up),
               STORY(outside),     STORY(workers),     STORY(own_buffer),  STORY(sector),
               STORY(bit_fields),  STORY(completion),  STORY(ticker),      STORY(packed),
               STORY(cache_off)};

int main(int argc, char** argv) {
    MUST(argc >= 2);
    words = argv + 2;
    for (size_t i = 0; i < sizeof stories / sizeof *stories; ++i) {
        story = strcmp(stories[i].name, argv[1]) == 0 ? stories[i].run : story;
    }
    MUST(story != NULL);
    const int cores = story == relay ? 3 : 2;

    xmp_segment_options options = XMP_SEGMENT_OPTIONS_INIT;
    options.max_cores = 8;
    options.size = 2ULL * ram_size;
    xmp_segment* segment = NULL;
    char name[40];
    snprintf(name, sizeof name, "xmp-check-chip-%d", getpid());
    if (xmp_segment_open(&segment, name, &options) != 0 || xmp_segment_unlink(name) != 0 ||
        xmp_segment_data(segment, "ram", ram_size, &ram) != 0 ||
        xmp_segment_barrier(segment, "booted", (unsigned)cores, &booted) != 0) {
        fprintf(stderr, "%s\n", xmp_last_error());
        return 1;
    }
    make_bells();
    outer_lock = &bells->lock;
    MUST(pthread_spin_init(outer_lock, PTHREAD_PROCESS_SHARED) == 0);
    alarm(30);
    return chosen("thread") ? run_threads() : run_processes(cores);
}
