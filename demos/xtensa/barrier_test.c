/* Identical cores go through rounds in step. After each barrier, every core must see what all the
 * others wrote before it, and exactly one must have been told that it is the serial core. */
#include <xmp/xmp.h>

#include "board.h"

enum { ROUNDS = 500 };

/* Written by one core alone, so it has a line to itself. */
struct XMP_LINE_ALIGNED note {
    unsigned round;
    unsigned times_serial; /* in earlier rounds */
};

static BOARD_SHARED struct {
    xmp_gate gate;
    xmp_barrier barrier;
    /* Rounds alternate between two sets, since a fast core writes while a slow one still reads. */
    struct note notes[2][BOARD_MAX_CORES];
} shared;

int core_main(unsigned core) {
    if (core == 0) {
        CHECK(xmp_barrier_init(&shared.barrier, NULL, board_cores) == 0);
        CHECK(xmp_gate_open(&shared.gate, board_cores - 1, XMP_FOREVER) == 0);
    } else {
        CHECK(xmp_gate_wait(&shared.gate, XMP_FOREVER) == 0);
    }

    unsigned times_serial = 0;
    for (unsigned round = 1; round <= ROUNDS; ++round) {
        struct note* notes = shared.notes[round % 2];
        notes[core].round = round;
        notes[core].times_serial = times_serial;
        xmp_cache_writeback(&notes[core], sizeof *notes);

        const int result = xmp_barrier_wait(&shared.barrier);
        CHECK(result == 0 || result == XMP_BARRIER_SERIAL);
        times_serial += result == XMP_BARRIER_SERIAL;

        xmp_cache_invalidate(notes, board_cores * sizeof *notes);
        unsigned serials = 0;
        for (unsigned other = 0; other < board_cores; ++other) {
            CHECK(notes[other].round == round);
            serials += notes[other].times_serial;
        }
        CHECK(serials == round - 1);
    }

    /* Core 0 stops the machine, so it waits for the others' last checks. */
    CHECK(xmp_barrier_wait(&shared.barrier) <= 0);
    if (core == 0) {
        board_print("barrier_test: %u cores kept in step for %u rounds: ok", board_cores, ROUNDS);
    }
    return 0;
}
