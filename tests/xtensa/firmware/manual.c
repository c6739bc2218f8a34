/* The program in docs/xtensa.md gives each core a number of its own. */
#include <xmp/xmp.h>

#include "board.h"

unsigned take_number(unsigned core, unsigned cores);

static BOARD_SHARED struct {
    xmp_gate finish;
    struct {
        XMP_LINE_ALIGNED unsigned number;
    } cores[BOARD_MAX_CORES];
} shared;

int core_main(unsigned core) {
    shared.cores[core].number = take_number(core, board_cores);
    xmp_cache_writeback(&shared.cores[core], sizeof shared.cores[core]);
    if (core != 0) {
        return xmp_gate_wait(&shared.finish, XMP_FOREVER);
    }
    CHECK(xmp_gate_open(&shared.finish, board_cores - 1, XMP_FOREVER) == 0);
    xmp_cache_invalidate(shared.cores, sizeof shared.cores);
    unsigned taken = 0;
    for (unsigned i = 0; i < board_cores; ++i) {
        taken |= 1U << shared.cores[i].number;
    }
    CHECK(taken == (2U << board_cores) - 2);
    return 0;
}
