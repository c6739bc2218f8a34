/* Interrupts, races that need a pause to show, and a cache that is off. */
#define _GNU_SOURCE /* NOLINT(bugprone-reserved-identifier) */
#include <signal.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "chip.h"

typedef struct {
    XMP_LINE_ALIGNED uint8_t buffer[XMP_CACHE_LINE];
    XMP_LINE_ALIGNED volatile pid_t driver;
    XMP_LINE_ALIGNED volatile int ticks;
    XMP_LINE_ALIGNED volatile struct Slot {
        int device_owns;
        int length;
    } slots[2];
} Shared;

static volatile int interrupts;

static void complete(int number) {
    Shared* it = ram;
    if (chosen("handler")) {
        UNLESS("irq-stale", INVALIDATE(it->buffer));
    }
    interrupts += number == SIGUSR1;
}

/* The driver spins, or sleeps in the call that a word names. */
static void await_interrupt(int count, const sigset_t* line) {
    sigset_t none;
    int number = 0;
    sigemptyset(&none);
    while (interrupts < count) {
        if (chosen("sigwait")) {
            sigwait(line, &number);
            complete(number);
        } else if (chosen("sigsuspend")) {
            sigsuspend(&none);
        } else {
            sigprocmask(SIG_UNBLOCK, line, NULL);
            relax();
        }
    }
    sigprocmask(SIG_BLOCK, line, NULL);
}

/* Core 1 is a device, and its signal is the only sign that it has finished. */
void completion(int core) {
    Shared* it = ram;
    sigset_t line;
    sigemptyset(&line);
    sigaddset(&line, SIGUSR1);
    sigprocmask(SIG_BLOCK, &line, NULL);
    signal(SIGUSR1, complete);
    for (int number = 1; number <= 5; ++number) {
        if (core == 0) {
            ALIAS(it->driver) = getpid();
            INVALIDATE(it->buffer);
            ring(0);
            await_interrupt(number, &line);
            UNLESS("handler", UNLESS("irq-stale", INVALIDATE(it->buffer)));
            MUST(it->buffer[0] == number); /* irq-stale: load */
        } else {
            await(0);
            ALIAS(it->buffer)[0] = (uint8_t)number; /* irq-stale: alias store */
            kill(ALIAS(it->driver), SIGUSR1);
        }
    }
}

static void tick(int number) {
    Shared* it = ram;
    char* volatile block = malloc((size_t)number);
    free(block);
    it->ticks = ++interrupts; /* tick-unwritten: store */
    UNLESS("tick-unwritten", WRITE_BACK(it->ticks));
}

/* A timer interrupts the checker, the simulator and the allocator, at every point in time. */
void ticker(int core) {
    enum { ticks = 300 };
    Shared* it = ram;
    if (core == 1) {
        await(0);
        INVALIDATE(it->ticks);
        MUST(it->ticks >= ticks); /* tick-unwritten: load */
        return;
    }
    struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGUSR1};
    const struct itimerspec often = {{0, 200000}, {0, 200000}};
    timer_t timer = 0;
    signal(SIGUSR1, tick);
    MUST(timer_create(CLOCK_MONOTONIC, &event, &timer) == 0);
    timer_settime(timer, 0, &often, NULL);
    while (interrupts < ticks) {
        char* volatile block = calloc(1, 2000);
        memcpy(it->buffer, block, sizeof it->buffer);
        WRITE_BACK(it->buffer);
        free(block);
    }
    signal(SIGUSR1, SIG_IGN);
    ring(0);
}

/* The driver cleans a descriptor while the device may be completing its neighbour. */
void packed(int core) {
    Shared* it = ram;
    for (volatile struct Slot* slot = it->slots; slot != it->slots + 2; ++slot) {
        if (core == 1) {
            await(0);
            ALIAS(*slot).length = ALIAS(*slot).device_owns; /* cached-slots: alias store */
            ring(1);
        } else if (chosen("cached-slots")) {
            INVALIDATE(*slot);
            slot->device_owns = 1; /* cached-slots: store */
            WRITE_BACK(*slot);
            ring(0);
        } else {
            ALIAS(*slot).device_owns = 1;
            ring(0);
        }
    }
    for (int i = 0; core == 0 && i < 2; ++i) {
        await(1);
    }
}

/* Core 1 makes no cache call, which is right only while its cache is off. */
void cache_off(int core) {
    Shared* it = ram;
    static XMP_LINE_ALIGNED volatile int own;
    if (core == 0) {
        it->buffer[0] = 1; /* off-unwritten: store */
        UNLESS("off-unwritten", WRITE_BACK(it->buffer));
        ring(0);
        await(1);
        INVALIDATE(it->ticks);
        MUST(it->ticks == 2); /* on-again: load */
        return;
    }
    xmp_cache_disable();
    await(0);
    own = it->buffer[0]; /* off-unwritten: alias load */
    ALIAS(own) += 1;
    if (chosen("on-again")) {
        xmp_cache_enable();
    }
    it->ticks = own; /* on-again: store */
    ring(1);
}
