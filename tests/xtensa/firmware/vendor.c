/* The library built on the vendor's names, which here play what QEMU lacks: a write-back cache that
 * nothing keeps coherent, with lines shorter than the library's, and an S32C1I that fails for no
 * reason. `cached` is what the core sees, and `memory` is what other cores would see. */
#include <errno.h>
#include <stdbool.h>
#include <xmp/xmp.h>
#include <xtensa/config/core.h>
#include <xtensa/tie/xt_sync.h>

#include "board.h"

enum { LINE_WORDS = XMP_CACHE_LINE / 4, PART_WORDS = XCHAL_DCACHE_LINESIZE / 4 };

union ram {
    struct {
        xmp_mutex mutex;
        xmp_barrier barrier;
        xmp_gate gate;
        unsigned data[4][LINE_WORDS];
    } as;
    unsigned words[1024];
};

static BOARD_SHARED union ram cached, memory;
static BOARD_SHARED union ram fetched; /* a line is dirty if it differs from this */
static BOARD_SHARED unsigned scompare1, tries, releases;
static BOARD_SHARED void (*other_core)(void); /* runs in a pause */

static unsigned index_of(const void* address) {
    const unsigned index = ((uintptr_t)address - (uintptr_t)&cached) / 4;
    CHECK(index < sizeof cached / 4);
    return index;
}

static bool same(const void* a, const void* b, size_t size) {
    bool equal = true;
    for (size_t i = 0; i < size; ++i) {
        equal = equal && ((const char*)a)[i] == ((const char*)b)[i];
    }
    return equal;
}

void xthal_dcache_line_writeback(void* address) {
    const unsigned first = index_of(address) / PART_WORDS * PART_WORDS;
    if (!same(&cached.words[first], &fetched.words[first], XCHAL_DCACHE_LINESIZE)) {
        for (unsigned i = first; i < first + PART_WORDS; ++i) {
            memory.words[i] = fetched.words[i] = cached.words[i];
        }
    }
}

void xthal_dcache_line_invalidate(void* address) {
    const unsigned first = index_of(address) / PART_WORDS * PART_WORDS;
    for (unsigned i = first; i < first + PART_WORDS; ++i) {
        cached.words[i] = fetched.words[i] = memory.words[i];
    }
}

void xthal_dcache_all_writeback(void) {
    for (unsigned i = 0; i < sizeof cached / 4; i += PART_WORDS) {
        xthal_dcache_line_writeback(&cached.words[i]);
    }
}

void xthal_dcache_all_invalidate(void) {
    for (unsigned i = 0; i < sizeof cached / 4; i += PART_WORDS) {
        xthal_dcache_line_invalidate(&cached.words[i]);
    }
}

void sdk_wsr_scompare1(unsigned value) {
    scompare1 = value;
}

unsigned sdk_s32c1i(unsigned value, unsigned* address) {
    if (++tries % 4 != 0) {
        return ~scompare1;
    }
    const unsigned i = index_of(address);
    const unsigned old = memory.words[i];
    cached.words[i] = fetched.words[i] = memory.words[i] = old == scompare1 ? value : old;
    return old;
}

void sdk_s32ri(unsigned value, unsigned* address) {
    CHECK(same(cached.as.data, memory.as.data, sizeof cached.as.data));
    ++releases;
    *address = value;
}

void xmp_port_pause(void) {
    CHECK(other_core != NULL);
    other_core();
    other_core = NULL;
}

static void begin(void) {
    for (unsigned i = 0; i < sizeof cached / 4; ++i) {
        cached.words[i] = fetched.words[i] = memory.words[i] = 0xDEADBEEF;
    }
    tries = releases = 0;
    other_core = NULL;
    CHECK(xmp_mutex_init(&cached.as.mutex, NULL) == 0);
    CHECK(xmp_barrier_init(&cached.as.barrier, NULL, 1) == 0);
}

static void initialising_reaches_memory(void) {
    begin();
    CHECK(same(&cached, &memory, sizeof cached));
}

static void objects_are_found_behind_a_stale_cache(void) {
    begin();
    for (unsigned i = 0; i < sizeof cached / 4; ++i) {
        cached.words[i] = fetched.words[i] = 0;
    }
    CHECK(xmp_mutex_trylock(&cached.as.mutex) == 0);
    CHECK(xmp_barrier_wait(&cached.as.barrier) == XMP_BARRIER_SERIAL);
}

static void a_critical_section_reads_from_memory_and_writes_to_it(void) {
    begin();
    unsigned* word = &cached.as.data[1][LINE_WORDS - 1];
    memory.as.data[1][LINE_WORDS - 1] = 41;
    CHECK(xmp_mutex_lock_data(&cached.as.mutex, word, sizeof *word) == 0);
    ++*word;
    CHECK(xmp_mutex_lock_data(&cached.as.mutex, word, sizeof *word) == EDEADLK);
    CHECK(xmp_mutex_unlock_data(&cached.as.mutex, word, sizeof *word) == 0);
    CHECK(releases == 1);
    CHECK(memory.as.data[1][LINE_WORDS - 1] == 42);
    CHECK(same(&cached, &memory, sizeof cached));
    CHECK(xmp_mutex_owner(&cached.as.mutex) == -1);
}

static void a_range_takes_the_whole_lines_that_it_touches(bool write) {
    begin();
    for (unsigned line = 0; line < 4; ++line) {
        for (unsigned i = 0; i < LINE_WORDS; ++i) {
            cached.as.data[line][i] = 1;
        }
    }
    void (*act)(const void*, size_t) = write ? xmp_cache_writeback : xmp_cache_invalidate;
    act(cached.as.data[0], 0);
    act((char*)cached.as.data[2] - 1, 2);
    for (unsigned line = 0; line < 4; ++line) {
        const bool touched = line == 1 || line == 2;
        for (unsigned i = 0; i < LINE_WORDS; ++i) {
            CHECK(write ? (memory.as.data[line][i] == 1) == touched
                        : (cached.as.data[line][i] == 1) != touched);
        }
    }
}

static void the_whole_cache_moves_at_once(void) {
    begin();
    cached.as.data[0][0] = memory.as.data[3][0] = 7;
    xmp_cache_writeback_all();
    CHECK(memory.as.data[0][0] == 7 && cached.as.data[3][0] != 7);
    cached.as.data[0][0] = 8;
    xmp_cache_invalidate_all();
    CHECK(cached.as.data[0][0] == 7 && cached.as.data[3][0] == 7);
}

static void change_the_gate(void) {
    for (unsigned i = 0; i < LINE_WORDS; ++i) {
        ++memory.as.gate.opaque[i];
    }
}

static void only_a_change_in_memory_opens_the_gate(void) {
    begin();
    change_the_gate(); /* the cache is stale, which is no sign of an opener */
    CHECK(xmp_gate_wait(&cached.as.gate, 0) == ETIMEDOUT);
    other_core = change_the_gate;
    CHECK(xmp_gate_wait(&cached.as.gate, XMP_FOREVER) == 0);
}

int core_main(unsigned core) {
    (void)core;
    initialising_reaches_memory();
    objects_are_found_behind_a_stale_cache();
    a_critical_section_reads_from_memory_and_writes_to_it();
    a_range_takes_the_whole_lines_that_it_touches(true);
    a_range_takes_the_whole_lines_that_it_touches(false);
    the_whole_cache_moves_at_once();
    only_a_change_in_memory_opens_the_gate();
    return 0;
}
