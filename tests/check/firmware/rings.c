/* Cores hand data over with no lock. */
#define _DEFAULT_SOURCE /* NOLINT(bugprone-reserved-identifier) */
#include <stdarg.h>
#include <string.h>

#include "chip.h"

enum { slots = 4, messages = 40 };

typedef struct XMP_LINE_ALIGNED {
    char bytes[100];
} Message;

typedef union XMP_LINE_ALIGNED {
    volatile uint8_t narrow;
    uint16_t plain;
    uint64_t wide;
} Index;

/* An index is a volatile byte, unless a word says "fenced", "atomic" or "alias". */
static void publish(Index* index, int value) {
    if (chosen("alias")) {
        ALIAS(index->narrow) = (uint8_t)value;
        return;
    }
    if (chosen("fenced")) {
        __sync_synchronize();
        index->plain = (uint16_t)value;
    } else if (chosen("atomic")) {
        __atomic_store_n(&index->wide, (uint64_t)value, __ATOMIC_RELEASE);
    } else {
        index->narrow = (uint8_t)value;
    }
}

static int look(Index* index) {
    if (chosen("alias")) {
        return ALIAS(index->narrow);
    }
    INVALIDATE(*index);
    return chosen("fenced")   ? index->plain
           : chosen("atomic") ? (int)__atomic_load_n(&index->wide, __ATOMIC_ACQUIRE)
                              : index->narrow;
}

static void wait_until(Index* index, int least) {
    while (look(index) < least) {
        relax();
    }
}

typedef struct {
    Index head;
    Index tail;
    Message slot[slots];
} Ring;

static void send_one(Ring* it, int number) {
    Message* message = &it->slot[number % slots];
    wait_until(&it->tail, number + 1 - slots);
    memset(message, number, sizeof *message); /* unwritten late short stale early: store */
    if (!chosen("unwritten") && !chosen("late")) {
        xmp_cache_writeback(message, chosen("short") ? 1 : sizeof *message);
    }
    if (chosen("doorbell")) {
        ring(0);
    } else {
        publish(&it->head, number + 1);
    }
    if (chosen("late")) {
        WRITE_BACK(*message);
    }
    WRITE_BACK(it->head);
}

static void receive_one(Ring* it, int number) {
    Message* message = &it->slot[number % slots];
    /* The mutant "stale" invalidates each slot for its first message only. */
    const bool in_time = !chosen("early") && (!chosen("stale") || number < slots);
    if (chosen("early")) {
        INVALIDATE(*message);
    }
    if (chosen("doorbell")) {
        await(0);
    } else {
        wait_until(&it->head, number + 1);
    }
    if (in_time) {
        INVALIDATE(*message);
    }
    MUST(message->bytes[99] == number); /* unwritten late short stale early: load */
    publish(&it->tail, number + 1);
    WRITE_BACK(it->tail);
}

void ring_buffer(int core) {
    for (int number = 0; number < messages; ++number) {
        (core == 0 ? send_one : receive_one)(ram, number);
    }
}

/* Core 2 hears from core 1 that core 0 has a message. */
void relay(int core) {
    struct {
        Index passed[2];
        Message message;
    }* it = ram;
    if (core == 0) {
        it->message.bytes[0] = 1; /* relay-unwritten relay-stale: store */
        UNLESS("relay-unwritten", WRITE_BACK(it->message));
    } else {
        wait_until(&it->passed[core - 1], 1);
    }
    if (core == 2) {
        UNLESS("relay-stale", INVALIDATE(it->message));
        MUST(it->message.bytes[0] == 1); /* relay-unwritten relay-stale: load */
        ring(0);
    } else {
        publish(&it->passed[core], 1);
        WRITE_BACK(it->passed[core]);
    }
    if (core == 0) {
        await(0);
    }
}

/* The cores take turns at one line, which holds the flag too. Core 0 stores the same flag each
 * time, into a cache that may still hold that value. */
void mailbox(int core) {
    volatile struct {
        int number;
        int full;
    }* it = ram;
    for (int number = 1; number <= messages; ++number) {
        if (core == 0) {
            it->number = number;
            it->full = 1;
            WRITE_BACK(*it);
        }
        while (!(core == 0 && chosen("doorbell")) && (INVALIDATE(*it), it->full != core)) {
            relax();
        }
        if (core == 1) {
            MUST(it->number == number);
            it->full = 0;
            WRITE_BACK(*it);
        }
        if (chosen("doorbell")) {
            (core == 0 ? await : ring)(0);
        }
    }
}

/* The reader copies data that may be changing, and finds out afterwards. */
void sequence_lock(int core) {
    struct {
        Index sequence;
        Message message;
    }* it = ram;
    Message copy;
    for (int number = 1; core == 0 && number <= messages; ++number) {
        publish(&it->sequence, 2 * number - 1);
        WRITE_BACK(it->sequence);
        memset(&it->message, number, sizeof it->message);
        WRITE_BACK(it->message);
        publish(&it->sequence, 2 * number);
        WRITE_BACK(it->sequence);
        relax();
    }
    for (int before = 0; core == 1 && before != 2 * messages; relax()) {
        before = look(&it->sequence);
        INVALIDATE(it->message);
        memcpy(&copy, &it->message, sizeof copy);
        MUST(before % 2 != 0 || look(&it->sequence) != before || copy.bytes[99] == before / 2);
    }
}

/* Core 0 throws its dead stores away, and core 1 uses the block next. */
void freed_block(int core) {
    volatile uint8_t* block = ram;
    if (core == 0) {
        block[0] = block[1] = 1;                                     /* dirty needed: store */
        UNLESS("dirty", xmp_cache_invalidate(ram, sizeof(Message))); /* needed: invalidate */
        ring(0);
        await(1);
    } else {
        await(0);
        block[0] = 2; /* dirty: store */
        xmp_cache_writeback(ram, 1);
        sink = block[chosen("needed")]; /* needed: load */
        ring(1);
    }
}

void whole_cache(int core) {
    Message* message = (Message*)ram + 5;
    for (char number = 1; number < 4; ++number) {
        if (core == 0) {
            message->bytes[70] = number; /* all-unwritten all-stale all-early: store */
            UNLESS("all-unwritten", xmp_cache_writeback_all());
            ring(0);
            await(1);
            continue;
        }
        if (chosen("all-early")) {
            xmp_cache_invalidate_all();
        }
        await(0);
        UNLESS("all-early", UNLESS("all-stale", xmp_cache_invalidate_all()));
        MUST(message->bytes[70] == number); /* all-unwritten all-stale all-early: load */
        ring(1);
    }
}

/* Right with lines of 16 bytes, and wrong with longer ones. */
void short_lines(int core) {
    char* bytes = ram;
    char* own = core == 0 ? bytes : bytes + 16;
    *own = 1; /* long-lines: store */
    ring(core);
    await(1 - core);
    WRITE_BACK(*own);
    ring(core);
    await(1 - core);
    xmp_cache_invalidate(bytes, 32);
    MUST(bytes[0] == 1 && bytes[16] == 1);
}

static void print(char* to, const char* format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(to, 8, format, arguments); /* strnlen: store */
    va_end(arguments);
}

void strings(int core) {
    Message* it = ram;
    char copy[16] = "";
    if (core == 0) {
        snprintf(it[0].bytes, 8, "%s", "one");   /* strcmp strlen: store */
        strncpy(it[1].bytes, "two", 8);          /* memcmp memchr: store */
        __builtin_memcpy(it[2].bytes, "six", 4); /* memcpy: store */
        memset(it[3].bytes, 0, 24);              /* strcpy: store */
        sprintf(it[4].bytes, "%s", "ten");       /* strcat: store */
        print(it[5].bytes, "%d", 12);
        xmp_cache_writeback(it, 6 * sizeof *it);
        ring(0);
        return;
    }
    await(0);
    UNLESS("strcmp", UNLESS("strlen", INVALIDATE(it[0])));
    UNLESS("memcmp", UNLESS("memchr", INVALIDATE(it[1])));
    UNLESS("memcpy", INVALIDATE(it[2]));
    UNLESS("strcpy", INVALIDATE(it[3]));
    UNLESS("strcat", INVALIDATE(it[4]));
    UNLESS("strnlen", INVALIDATE(it[5]));
    MUST(chosen("strlen") || strcmp(it[0].bytes, "one") == 0); /* strcmp: load */
    MUST(strlen(it[0].bytes) == 3);                            /* strlen: load */
    MUST(chosen("memcmp") || memchr(it[1].bytes, 'w', 4));     /* memchr: load */
    MUST(memcmp(it[1].bytes, "two", 4) == 0);                  /* memcmp: load */
    memcpy(copy, it[2].bytes, 3);                              /* memcpy: load */
    MUST(strcmp(strcat(copy, it[4].bytes), "sixten") == 0);    /* strcat: load */
    MUST(*strcpy(copy, it[3].bytes) == 0);                     /* strcpy: load */
    MUST(strnlen(it[5].bytes, 8) == 2);                        /* strnlen: load */
}
