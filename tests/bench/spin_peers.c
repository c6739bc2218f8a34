#include "spin_peers.h"

#include <ck_barrier.h>
#include <ck_spinlock.h>

void bare_lock(uint32_t* word) {
    while (!__sync_bool_compare_and_swap(word, 0, 1)) {
    }
}

void bare_unlock(uint32_t* word) {
    __atomic_store_n(word, 0, __ATOMIC_RELEASE);
}

void kit_lock(void* lock) {
    ck_spinlock_fas_lock_eb(lock);
}

void kit_unlock(void* lock) {
    ck_spinlock_fas_unlock(lock);
}

void kit_barrier_wait(void* barrier, unsigned count) {
    /* Private to the process, which waits on one barrier in its life. */
    static ck_barrier_centralized_state_t state;
    ck_barrier_centralized(barrier, &state, count);
}
