/* Loads that miss a newer value with nothing to order them. */
#define _DEFAULT_SOURCE /* NOLINT(bugprone-reserved-identifier) */
#include <unistd.h>

#include "chip.h"

typedef struct {
    XMP_LINE_ALIGNED volatile int value;
} Flag;

/* With "lazy", the writer dawdles before its write-back and the poller seldom invalidates. */
void flag(int core) {
    Flag* it = ram;
    if (core == 0) {
        await(0);
        it->value = 1; /* blind mute gone: store */
        usleep(chosen("lazy") ? 100000 : 0);
        UNLESS("mute", UNLESS("gone", WRITE_BACK(*it)));
        UNLESS("gone", await(0));
        return;
    }
    ring(0);
    for (int look = 1; it->value == 0; ++look) { /* blind mute gone: load */
        relax();
        if (!chosen("lazy") || look % 200 == 0) {
            UNLESS("blind", INVALIDATE(*it));
        }
    }
    ring(0);
}

/* A counter that may be out of date. Core 1 reads it with order and without. */
void statistics(int core) {
    Flag* it = ram;
    if (core == 0) {
        UNLESS("undeclared", xmp_cache_stale_ok(it, sizeof *it));
        it[0].value = 1; /* undeclared: store */
        it[1].value = 1; /* beyond: store */
        xmp_cache_writeback(it, 2 * sizeof *it);
        ring(0);
        return;
    }
    await(0);
    for (int look = 0; look < 200; ++look) {
        sink = it[chosen("beyond")].value; /* undeclared beyond: load */
    }
}

/* Sets the word or reads it, without the checker's knowledge. */
__attribute__((no_sanitize("thread"), noinline)) static int unseen(volatile int* word, bool set) {
    return set ? *word = 1 : *word;
}

/* Core 0 asks for a doorbell. Core 1 looks once, later, though no order says that it is later. */
void wake_up(int core) {
    Flag* it = ram;
    volatile int* asked = &ALIAS(it[2].value);
    if (core == 0) {
        it[0].value = 1; /* unheard unasked: store */
        UNLESS("unasked", WRITE_BACK(it[0]));
        unseen(asked, true);
        await(0);
        ring(1);
        return;
    }
    while (!unseen(asked, false)) {
        relax();
    }
    it[1].value = 1;
    WRITE_BACK(it[1]);
    UNLESS("unheard", INVALIDATE(it[0]));
    if (it[0].value) { /* unheard unasked: load */
        ring(0);
    }
    await(1);
}

/* Cache calls on the alias are pointless, but its memory is checked. */
void outside(int core) {
    Flag own = {core};
    for (int i = 0; i < 3; ++i) {
        WRITE_BACK(ALIAS(*(Flag*)ram));
        xmp_cache_invalidate(&own, chosen("stack") ? sizeof own : 0); /* stack: call */
    }
}
