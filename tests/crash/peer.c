/* A separate program for the tests that need another word size or a set-uid start.
 *
 *   crash_peer backend NAME   creates the segment and exits with its backend
 *   crash_peer share NAME     repairs the mutex, meets a partner, counts with it, and exits locked
 *   crash_peer hold NAME      locks the mutex, meets a partner, and sleeps until it is killed
 *   crash_peer map NAME       doubles the value of "key", and exits in a transaction that erases it
 */
#include <string.h>
#include <unistd.h>

#include <xmp/xmp.h>

enum { failed = 100, turns = 1000 };

static int share(xmp_segment* segment) {
    xmp_mutex* mutex = NULL;
    xmp_barrier* barrier = NULL;
    void* data = NULL;
    if (xmp_segment_mutex(segment, "mutex", &mutex) != 0 ||
        xmp_segment_barrier(segment, "barrier", 2, &barrier) != 0 ||
        xmp_segment_data(segment, "data", sizeof(uint64_t), &data) != 0 ||
        xmp_mutex_lock(mutex) == 0 || xmp_mutex_consistent(mutex) != 0 ||
        xmp_mutex_unlock(mutex) != 0 || xmp_barrier_wait(barrier) > 0) {
        return failed;
    }
    for (int turn = 0; turn < turns; ++turn) {
        if (xmp_mutex_lock_data(mutex, data, sizeof(uint64_t)) != 0) {
            return failed;
        }
        ++*(uint64_t*)data;
        xmp_mutex_unlock_data(mutex, data, sizeof(uint64_t));
    }
    return xmp_barrier_wait(barrier) > 0 || xmp_mutex_lock(mutex) != 0 ? failed : (int)sizeof data;
}

static int hold(xmp_segment* segment) {
    xmp_mutex* mutex = NULL;
    xmp_barrier* barrier = NULL;
    if (xmp_segment_mutex(segment, "mutex", &mutex) == 0 &&
        xmp_segment_barrier(segment, "barrier", 2, &barrier) == 0 && xmp_mutex_lock(mutex) == 0 &&
        xmp_barrier_wait(barrier) <= 0) {
        pause();
    }
    return failed;
}

static int use_map(xmp_segment* segment) {
    xmp_arena* arena = NULL;
    const void* value = NULL;
    char twice[8];
    if (xmp_segment_arena(segment, "arena", XMP_ARENA_SIZE_MIN, &arena) != 0 ||
        xmp_arena_begin(arena, 0) != 0 ||
        xmp_map_get(arena, xmp_arena_root(arena), "key", 3, &value, NULL) != 0) {
        return failed;
    }
    memcpy(twice, value, 4);
    memcpy(twice + 4, value, 4);
    return xmp_map_put(arena, xmp_arena_root(arena), "key", 3, twice, 8) != 0 ||
                   xmp_arena_commit(arena) != 0 || xmp_arena_begin(arena, 0) != 0 ||
                   xmp_map_erase(arena, xmp_arena_root(arena), "key", 3) != 0
               ? failed
               : (int)sizeof value;
}

int main(int count, char** words) {
    xmp_segment* segment = NULL;
    xmp_segment_options options = XMP_SEGMENT_OPTIONS_INIT;
    options.flags = XMP_SEGMENT_ALLOW_NO_RECOVERY; /* it may run under qemu-user */
    if (count != 3 || xmp_segment_open(&segment, words[2], &options) != 0 ||
        xmp_segment_get_options(segment, &options) != 0) {
        return failed;
    }
    if (strcmp(words[1], "map") == 0) {
        return use_map(segment);
    }
    if (strcmp(words[1], "hold") == 0) {
        return hold(segment);
    }
    return strcmp(words[1], "share") == 0 ? share(segment) : (int)options.backend;
}
