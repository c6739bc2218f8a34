/* Core 0 is a driver whose buffers are its own: static, or as the words "stack" and "heap" say. The
 * device is a function, or with "engine" a thread, or with "model" a model of its registers. */
#define _GNU_SOURCE /* NOLINT(bugprone-reserved-identifier) */
#include <pthread.h>
#include <signal.h>
#include <string.h>

#include <xmp/check.h>

#include "chip.h"

enum { size = 2 * XMP_CACHE_LINE - 8, transfers = 5 };
enum { idle, sending, receiving, stopping };

typedef struct {
    XMP_LINE_ALIGNED char bytes[size];
    int neighbour; /* on the buffer's last line */
} Buffer;

static volatile struct {
    char* address;
    int command; /* clears itself */
    int pending; /* in a model, a read clears it */
} port;
static char wire[size];
static volatile bool done;
static pthread_t driver;

static void transfer(void) {
    char* bytes = xmp_cache_bypass(port.address);
    MUST(xmp_cache_cached(bytes) == port.address);
    if (port.command == sending) {
        memcpy(wire, bytes, size); /* tx-none tx-short tx-drop tx-all: alias load */
    } else {
        memcpy(bytes, wire, size); /* own-stale own-dirty own-neighbour: alias store */
    }
    port.command = idle;
    port.pending = 1;
    pthread_kill(driver, SIGUSR1);
}

static void* engine(void* unused) {
    for (int command; (command = port.command) != stopping;) {
        command == idle ? relax() : transfer();
    }
    return unused;
}

static void model(volatile void* address, int event) {
    if (address == &port.command && event == XMP_AFTER_WRITE && port.command != stopping) {
        transfer();
    } else if (address == &port.pending && event == XMP_AFTER_READ) {
        port.pending = 0;
    }
}

static void interrupt(int number) {
    MUST(number == SIGUSR1 && port.pending == 1 && port.pending == !chosen("model"));
    done = true;
}

static void start(Buffer* buffer, int command) {
    done = false;
    port.address = buffer->bytes;
    port.command = command;
}

static void finish(void) {
    if (!chosen("engine") && !chosen("model")) {
        transfer();
    }
    while (!done) {
        relax();
    }
}

static void echo(Buffer* buffer, int number) {
    memset(buffer->bytes, number, size); /* tx-none tx-short tx-drop tx-all: store */
    if (chosen("tx-drop")) {
        INVALIDATE(buffer->bytes);
    } else if (chosen("tx-all")) {
        xmp_cache_invalidate_all();
    }
    UNLESS("tx-none", UNLESS("tx-all", xmp_cache_writeback(buffer, chosen("tx-short") ? 8 : size)));
    start(buffer, sending);
    finish();

    buffer->bytes[0] = 0; /* own-dirty: store */
    UNLESS("own-dirty", INVALIDATE(buffer->bytes));
    start(buffer, receiving);
    if (chosen("own-neighbour")) {
        buffer->neighbour = 1; /* own-neighbour: store */
    }
    finish();
    UNLESS("own-stale", INVALIDATE(buffer->bytes));
    MUST(buffer->bytes[0] == number); /* own-stale: load */
}

/* Leaves stores in a frame or a block that the next buffer will take. They are nobody's mistake. */
__attribute__((noinline)) static void litter(void) {
    Buffer frames[4];
    Buffer* block = aligned_alloc(XMP_CACHE_LINE, sizeof *block);
    memset(frames, 1, sizeof frames);
    memcpy(block, frames, sizeof *block);
    free(block);
}

__attribute__((noinline)) static void echo_once(int number) {
    static Buffer in_static;
    Buffer on_stack;
    Buffer* on_heap = aligned_alloc(XMP_CACHE_LINE, sizeof *on_heap);
    echo(chosen("stack") ? &on_stack : chosen("heap") ? on_heap : &in_static, number);
    free(on_heap);
}

void own_buffer(int core) {
    const bool threaded = chosen("engine");
    pthread_t thread = 0;
    if (core != 0) {
        return;
    }
    driver = pthread_self();
    signal(SIGUSR1, interrupt);
    MUST(!threaded || pthread_create(&thread, NULL, engine, NULL) == 0);
    MUST(!chosen("model") || xmp_check_register(&port, sizeof port, model) == 0);
    for (int number = 1; number <= transfers; ++number) {
        litter();
        echo_once(number);
    }
    port.command = stopping;
    MUST(!threaded || pthread_join(thread, NULL) == 0);
}

/* As under a file system, many lines fill a sector whose one transfer lacks its write-back. */
void sector(int core) {
    static XMP_LINE_ALIGNED volatile char bytes[4 * XMP_CACHE_LINE];
    if (core == 0) {
        bytes[0] = 1;
        bytes[1] = 2;
        bytes[XMP_CACHE_LINE] = 3;
        bytes[sizeof bytes - 1] = 4;
        UNLESS("sector-unwritten", WRITE_BACK(bytes));
        for (size_t i = 0; i < sizeof bytes; ++i) {
            sink += ALIAS(bytes)[i];
        }
    }
}

static struct {
    volatile unsigned mode : 7;
    volatile unsigned start : 1;
} control;

static void clear_start(volatile void* address, int event) {
    MUST(address == &control);
    control.start = event != XMP_AFTER_WRITE && control.start;
}

/* gcc does not tell the checker that a bit-field is volatile. */
void bit_fields(int core) {
    if (core == 0) {
        MUST(xmp_check_register(&control, sizeof control, clear_start) == 0);
        control.start = 1;
        MUST(!control.start);
    }
}
