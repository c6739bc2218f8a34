/* A port's own core id, clock and pause. One core plays several, and time moves only in a pause. */
#include <errno.h>
#include <xmp/xmp.h>

#include "board.h"

static const uint32_t second = 1000000000;

static BOARD_SHARED struct {
    xmp_mutex mutex;
    xmp_barrier barrier;
    uint16_t id;
    uint32_t now;
    unsigned clock_reads;
    unsigned pauses;
    unsigned unlock_at; /* the pause in which core 0 unlocks; 0 for none */
} shared;

uint16_t xmp_port_core_id(void) {
    return shared.id;
}

uint32_t xmp_port_clock_ns(void) {
    ++shared.clock_reads;
    return shared.now;
}

void xmp_port_pause(void) {
    shared.now += second;
    if (++shared.pauses == shared.unlock_at) {
        const uint16_t waiter = shared.id;
        shared.id = 0;
        CHECK(xmp_mutex_unlock(&shared.mutex) == 0);
        shared.id = waiter;
    }
}

static void begin(void) {
    CHECK(xmp_mutex_init(&shared.mutex, NULL) == 0);
    CHECK(xmp_barrier_init(&shared.barrier, NULL, 2) == 0);
    shared.now = UINT32_MAX - 1;
    shared.clock_reads = shared.pauses = shared.unlock_at = 0;
}

static void begin_behind_core_0(void) {
    begin();
    shared.id = 0;
    CHECK(xmp_mutex_lock(&shared.mutex) == 0);
    shared.id = 1;
}

static void the_owner_has_the_ports_id(uint16_t id) {
    begin();
    shared.id = id;
    CHECK(xmp_mutex_lock(&shared.mutex) == 0);
    CHECK(xmp_mutex_owner(&shared.mutex) == id);
    shared.id = id ^ 0x8000;
    CHECK(xmp_mutex_unlock(&shared.mutex) == EPERM);
}

static void a_timeout_outlasts_wraps_of_the_clock(void) {
    begin_behind_core_0();
    CHECK(xmp_mutex_lock_for(&shared.mutex, 20ULL * second) == ETIMEDOUT);
    CHECK(shared.pauses == 20);
    begin();
    CHECK(xmp_barrier_wait_for(&shared.barrier, 20ULL * second + 1) == ETIMEDOUT);
    CHECK(shared.pauses == 21);
}

static void only_a_timeout_needs_the_clock(void) {
    begin_behind_core_0();
    CHECK(xmp_mutex_trylock(&shared.mutex) == EBUSY);
    CHECK(shared.pauses == 0);
    shared.unlock_at = 7;
    CHECK(xmp_mutex_lock(&shared.mutex) == 0);
    CHECK(shared.pauses == 7);
    CHECK(shared.clock_reads == 0);
}

int core_main(unsigned core) {
    (void)core;
    the_owner_has_the_ports_id(0);
    the_owner_has_the_ports_id(0xCDCD);
    the_owner_has_the_ports_id(0xFFFF);
    a_timeout_outlasts_wraps_of_the_clock();
    only_a_timeout_needs_the_clock();
    return 0;
}
