/* The start-up gate, whatever RAM held and whoever comes first. A barrier stands in for the reset:
 * it brings all cores to a gate that still holds old values. */
#include <errno.h>
#include <xmp/xmp.h>

#include "board.h"

enum { A_WHILE = 200000 };

static BOARD_SHARED struct {
    xmp_gate first_gate;
    xmp_barrier reset;
    xmp_gate gate;
    XMP_LINE_ALIGNED unsigned boot;
} shared;

static void meet(void) {
    CHECK(xmp_barrier_wait(&shared.reset) <= 0);
}

static void fill_gate(uint32_t value) {
    xmp_cache_invalidate(&shared.gate, sizeof shared.gate);
    for (unsigned i = 0; i < sizeof shared.gate / sizeof value; ++i) {
        shared.gate.opaque[i] = value;
    }
    xmp_cache_writeback(&shared.gate, sizeof shared.gate);
}

static void nobody_passes_before_it_is_opened(unsigned core) {
    meet();
    if (core != 0) {
        CHECK(xmp_gate_wait(&shared.gate, A_WHILE) == ETIMEDOUT);
    }
    meet();
}

static void old_arrivals_do_not_count(unsigned core) {
    meet();
    if (core == 0) {
        CHECK(xmp_gate_open(&shared.gate, 1, A_WHILE) == ETIMEDOUT);
    }
    meet();
}

static void all_see_what_the_opener_wrote(unsigned core, unsigned boot, unsigned latecomer) {
    meet();
    if (core == latecomer) {
        board_sleep(1000);
    }
    if (core == 0) {
        shared.boot = boot;
        xmp_cache_writeback(&shared.boot, sizeof shared.boot);
        CHECK(xmp_gate_open(&shared.gate, board_cores - 1, XMP_FOREVER) == 0);
    } else {
        CHECK(xmp_gate_wait(&shared.gate, XMP_FOREVER) == 0);
        xmp_cache_invalidate(&shared.boot, sizeof shared.boot);
        CHECK(shared.boot == boot);
    }
    meet();
}

int core_main(unsigned core) {
    if (core == 0) {
        CHECK(xmp_gate_open(&shared.gate, 0, 0) == 0); /* a lone core waits for nobody */
        CHECK(xmp_barrier_init(&shared.reset, NULL, board_cores) == 0);
        CHECK(xmp_gate_open(&shared.first_gate, board_cores - 1, XMP_FOREVER) == 0);
    } else {
        CHECK(xmp_gate_wait(&shared.first_gate, XMP_FOREVER) == 0);
    }

    static const uint32_t garbage[] = {0, 1, 3, 0xDEADBEEF, 0xFFFFFFFF};
    unsigned boot = 0;
    for (unsigned i = 0; i < sizeof garbage / sizeof *garbage; ++i) {
        if (core == 0) {
            fill_gate(garbage[i]);
        }
        /* The first boot finds garbage; the others find what the one before left. */
        for (unsigned latecomer = 0; latecomer < board_cores; ++latecomer) {
            nobody_passes_before_it_is_opened(core);
            all_see_what_the_opener_wrote(core, ++boot, latecomer);
        }
        old_arrivals_do_not_count(core);
    }
    return 0;
}
