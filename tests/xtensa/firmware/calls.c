/* What each call returns, on two cores and with the library's default port. */
#include <errno.h>
#include <xmp/xmp.h>

#include "board.h"

enum { A_WHILE = 20000 };

static BOARD_SHARED struct {
    xmp_gate gate;
    xmp_barrier step;
    xmp_mutex mutex;
    xmp_barrier barrier;
    union {
        xmp_mutex mutex;
        xmp_barrier barrier;
        char bytes[sizeof(xmp_mutex) + sizeof(xmp_barrier)];
    } spare;
} shared;

static void step(void) {
    CHECK(xmp_barrier_wait(&shared.step) <= 0);
}

static void refused_as_mutex(void* object) {
    CHECK(xmp_mutex_lock(object) == EINVAL);
    CHECK(xmp_mutex_trylock(object) == EINVAL);
    CHECK(xmp_mutex_lock_for(object, 1) == EINVAL);
    CHECK(xmp_mutex_lock_data(object, NULL, 0) == EINVAL);
    CHECK(xmp_mutex_unlock(object) == EINVAL);
    CHECK(xmp_mutex_unlock_data(object, NULL, 0) == EINVAL);
    CHECK(xmp_mutex_owner(object) == -1);
}

static void refused_as_barrier(void* object) {
    CHECK(xmp_barrier_wait(object) == EINVAL);
    CHECK(xmp_barrier_wait_for(object, 1) == EINVAL);
}

static void refused_as_anything(void* object) {
    CHECK(xmp_mutex_init(object, NULL) == EINVAL);
    CHECK(xmp_barrier_init(object, NULL, 1) == EINVAL);
    CHECK(xmp_gate_open(object, 0, 0) == EINVAL);
    CHECK(xmp_gate_wait(object, 0) == EINVAL);
    refused_as_mutex(object);
    refused_as_barrier(object);
}

static void bad_objects_and_arguments_are_refused(void) {
    refused_as_anything(NULL);
    refused_as_anything(shared.spare.bytes + 1);
    refused_as_anything(shared.spare.bytes + XMP_CACHE_LINE / 2);

    xmp_segment* segment = (xmp_segment*)&shared;
    CHECK(xmp_mutex_init(&shared.spare.mutex, segment) == EINVAL);
    CHECK(xmp_barrier_init(&shared.spare.barrier, segment, 1) == EINVAL);
    CHECK(xmp_barrier_init(&shared.spare.barrier, NULL, 0) == EINVAL);
    CHECK(xmp_barrier_init(&shared.spare.barrier, NULL, XMP_BARRIER_COUNT_MAX + 1) == ERANGE);
    refused_as_mutex(&shared.spare);
    refused_as_barrier(&shared.spare);

    CHECK(xmp_barrier_init(&shared.spare.barrier, NULL, XMP_BARRIER_COUNT_MAX) == 0);
    refused_as_mutex(&shared.spare);
    CHECK(xmp_mutex_init(&shared.spare.mutex, NULL) == 0);
    refused_as_barrier(&shared.spare);
}

static void objects_are_initialised_over_garbage(void) {
    for (unsigned i = 0; i < sizeof shared.spare; ++i) {
        shared.spare.bytes[i] = (char)0xFF;
    }
    refused_as_mutex(&shared.spare);
    CHECK(xmp_barrier_init(&shared.spare.barrier, NULL, 1) == 0);
    CHECK(xmp_barrier_wait_for(&shared.spare.barrier, 0) == XMP_BARRIER_SERIAL);
    CHECK(xmp_mutex_init(&shared.spare.mutex, NULL) == 0);
    CHECK(xmp_mutex_trylock(&shared.spare.mutex) == 0);
}

static void a_held_mutex_turns_everyone_away(unsigned core, unsigned holder) {
    xmp_mutex* mutex = &shared.mutex;
    CHECK(xmp_mutex_owner(mutex) == -1);
    CHECK(xmp_mutex_unlock(mutex) == EPERM);
    step();
    if (core == holder) {
        CHECK(xmp_mutex_lock_for(mutex, 0) == 0);
    }
    step();
    CHECK(xmp_mutex_owner(mutex) == (int)holder);
    CHECK(xmp_mutex_trylock(mutex) == EBUSY);
    if (core == holder) {
        CHECK(xmp_mutex_lock(mutex) == EDEADLK);
        CHECK(xmp_mutex_lock_for(mutex, A_WHILE) == EDEADLK);
    } else {
        CHECK(xmp_mutex_unlock(mutex) == EPERM);
        CHECK(xmp_mutex_lock_for(mutex, 0) == ETIMEDOUT);
        const uint32_t start = xmp_port_clock_ns();
        CHECK(xmp_mutex_lock_for(mutex, A_WHILE) == ETIMEDOUT);
        CHECK(xmp_port_clock_ns() - start >= A_WHILE);
    }
    step();
    if (core != holder) {
        CHECK(xmp_mutex_lock_for(mutex, XMP_FOREVER - 1) == 0);
    }
    CHECK(xmp_mutex_unlock(mutex) == 0);
    step();
}

static void a_timeout_takes_the_arrival_back(unsigned core) {
    /* Were an arrival left behind, the next would complete the round. */
    for (unsigned turn = 0; turn < 2; ++turn) {
        if (core == turn) {
            CHECK(xmp_barrier_wait_for(&shared.barrier, 0) == ETIMEDOUT);
            CHECK(xmp_barrier_wait_for(&shared.barrier, A_WHILE) == ETIMEDOUT);
        }
        step();
    }
    CHECK(xmp_barrier_wait_for(&shared.barrier, XMP_FOREVER - 1) <= 0);
}

int core_main(unsigned core) {
    CHECK(xmp_library_version() == XMP_LIBRARY_VERSION);
    CHECK(xmp_port_core_id() == core);
    xmp_cache_writeback_all(); /* a test looks for these two in QEMU's trace */
    xmp_cache_invalidate_all();
    if (core == 0) {
        bad_objects_and_arguments_are_refused();
        objects_are_initialised_over_garbage();
        CHECK(xmp_barrier_init(&shared.step, NULL, 2) == 0);
        CHECK(xmp_barrier_init(&shared.barrier, NULL, 2) == 0);
        CHECK(xmp_mutex_init(&shared.mutex, NULL) == 0);
        CHECK(xmp_gate_open(&shared.gate, 1, XMP_FOREVER) == 0);
    } else {
        CHECK(xmp_gate_wait(&shared.gate, XMP_FOREVER) == 0);
    }
    a_held_mutex_turns_everyone_away(core, 0);
    a_held_mutex_turns_everyone_away(core, 1);
    a_timeout_takes_the_arrival_back(core);
    step();
    return 0;
}
