/* A spin lock of the firmware's own. It swaps, unless a word says "compare" or "ticket".
 * The word "pthread" puts the C library's in its place. */
#define _DEFAULT_SOURCE /* NOLINT(bugprone-reserved-identifier) */
#include <pthread.h>

#include "chip.h"

enum { rounds = 30 };

typedef struct {
    XMP_LINE_ALIGNED volatile int word;
    volatile int served;
    XMP_LINE_ALIGNED int count;
} Pool;

/* Two mutants keep the lock in cached memory. The second takes all possible care of its line. */
static volatile int* word_of(Pool* it) {
    return chosen("cached") || chosen("careful") ? &it->word : &ALIAS(it->word);
}

static bool try_lock(volatile int* word) {
    if (chosen("pthread")) {
        return pthread_spin_trylock(outer_lock) == 0;
    }
    if (chosen("careful") && (INVALIDATE(*word), *word != 0)) {
        return false;
    }
    const bool taken = chosen("compare") ? __sync_bool_compare_and_swap(word, 0, 1)
                                         : __sync_lock_test_and_set(word, 1) == 0;
    UNLESS("cached", WRITE_BACK(*word));
    return taken;
}

static void lock(Pool* it) {
    const int ticket = chosen("ticket") ? __sync_fetch_and_add(word_of(it), 1) : 0;
    while (chosen("ticket") ? ALIAS(it->served) != ticket
                            : !try_lock(word_of(it))) { /* cached careful: from */
        relax();
    }
}

static void unlock(Pool* it) {
    if (chosen("pthread")) {
        pthread_spin_unlock(outer_lock);
    } else if (chosen("ticket")) {
        ALIAS(it->served) += 1;
    } else {
        __sync_lock_release(word_of(it));
        UNLESS("cached", WRITE_BACK(it->word));
    }
}

static int add(Pool* it, int amount) {
    lock(it);
    UNLESS("lock-stale", INVALIDATE(it->count));
    const int count = it->count + amount; /* lock-unwritten lock-late lock-stale: load */
    it->count = count;                    /* lock-unwritten lock-late lock-stale: store */
    UNLESS("lock-unwritten", UNLESS("lock-late", WRITE_BACK(it->count)));
    unlock(it);
    UNLESS("lock-unwritten", WRITE_BACK(it->count));
    return count;
}

void spin_lock(int core) {
    Pool* it = ram;
    const bool sound = !chosen("cached") && !chosen("careful");
    for (int round = 0; round < rounds; ++round) {
        if (sound) {
            add(it, 1);
        } else {
            lock(it);
            unlock(it);
        }
        /* Meeting after the first round makes the lock change hands before either has it twice. */
        if (round == 0 || round == rounds - 1) {
            ring(core);
            await(1 - core);
        }
        relax();
    }
    MUST(!sound || add(it, 0) == 2 * rounds);
}
