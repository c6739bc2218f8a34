/* Identical cores add to one counter under a mutex. No update may be lost. */
#include <errno.h>
#include <xmp/xmp.h>

#include "board.h"

enum { COLLISIONS = 20, FREE_TURNS = 20000 };

static BOARD_SHARED struct {
    xmp_gate gate;
    xmp_mutex mutex;
    xmp_barrier barrier;
    XMP_LINE_ALIGNED unsigned counter;
} shared;

static void start(unsigned core) {
    if (core != 0) {
        CHECK(xmp_gate_wait(&shared.gate, XMP_FOREVER) == 0);
        return;
    }
    CHECK(xmp_mutex_init(&shared.mutex, NULL) == 0);
    CHECK(xmp_barrier_init(&shared.barrier, NULL, board_cores) == 0);
    shared.counter = 0;
    xmp_cache_writeback(&shared.counter, sizeof shared.counter);
    CHECK(xmp_gate_open(&shared.gate, board_cores - 1, XMP_FOREVER) == 0);
}

static void meet(void) {
    CHECK(xmp_barrier_wait(&shared.barrier) <= 0);
}

static void add_one(unsigned core) {
    CHECK(xmp_mutex_lock_data(&shared.mutex, &shared.counter, sizeof shared.counter) == 0);
    CHECK(xmp_mutex_owner(&shared.mutex) == (int)core);
    ++shared.counter;
    CHECK(xmp_mutex_unlock_data(&shared.mutex, &shared.counter, sizeof shared.counter) == 0);
}

/* Adds one, with the worst timing: a core that gets in stops between its load and its store until
 * every other core has tried too. If two get in, an update is lost for certain. */
static void collide(unsigned core) {
    const int result = xmp_mutex_trylock(&shared.mutex);
    if (result == 0) {
        xmp_cache_invalidate(&shared.counter, sizeof shared.counter);
        const unsigned seen = shared.counter;
        meet();
        shared.counter = seen + 1;
        xmp_cache_writeback(&shared.counter, sizeof shared.counter);
        CHECK(xmp_mutex_unlock(&shared.mutex) == 0);
    } else {
        CHECK(result == EBUSY);
        meet();
        add_one(core);
    }
    meet();
}

int core_main(unsigned core) {
    start(core);
    for (unsigned i = 0; i < COLLISIONS; ++i) {
        collide(core);
    }
    for (unsigned i = 0; i < FREE_TURNS; ++i) {
        add_one(core);
    }
    meet();
    if (core != 0) {
        return 0;
    }

    xmp_cache_invalidate(&shared.counter, sizeof shared.counter);
    const unsigned expected = board_cores * (COLLISIONS + FREE_TURNS);
    board_print("mutex_test: %u cores counted to %u of %u: %s", board_cores, shared.counter,
                expected, shared.counter == expected ? "ok" : "FAILED, updates were lost");
    return shared.counter == expected ? 0 : 1;
}
