/* Peers that are only headers, built as a shared library so that they are called as libxmp is.
 * Each takes zeroed memory of 64 bytes. */
#pragma once

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* The least that any lock can do: a compare-and-swap, and a store. */
void bare_lock(uint32_t* word);
void bare_unlock(uint32_t* word);

/* Concurrency Kit's fetch-and-store spin lock, and its centralised barrier. */
void kit_lock(void* lock);
void kit_unlock(void* lock);
void kit_barrier_wait(void* barrier, unsigned count);

#ifdef __cplusplus
}
#endif
