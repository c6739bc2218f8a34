/* A chip for the checker's firmware tests. They run as `firmware STORY [WORD...]`, where the words
 * choose a style and a mutant. With no mutant's name among them, every story is correct.
 *
 * A comment "MUTANT: EVENT" marks each line that the report on that mutant must name. */
#ifndef LIBXMP_CHIP_H
#define LIBXMP_CHIP_H

#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>

#include <xmp/xmp.h>

#define MUST(condition) ((condition) ? (void)0 : (fprintf(stderr, "%s\n", #condition), abort()))

#define WRITE_BACK(object) xmp_cache_writeback((const void*)&(object), sizeof(object))
#define INVALIDATE(object) xmp_cache_invalidate((const void*)&(object), sizeof(object))
#define ALIAS(object) (*(__typeof__(&(object)))xmp_cache_bypass((const void*)&(object)))

/* Makes the call, except in that mutant. */
#define UNLESS(mutant, call) (chosen(mutant) ? (void)0 : (call))

extern void* ram;
extern volatile long sink;
extern volatile int* outer_lock; /* a pthread_spinlock_t, outside the segment */

bool chosen(const char* word);

/* Between two looks of a poll. The word "spin" makes it short. */
void relax(void);

/* Doorbells outside the segment. They are atomics, unless a word says "volatile", "semaphore",
 * "condition", "pipe" or "eventfd". await() returns once for each ring(). One core rings each. */
void ring(int bell);
void await(int bell);

/* Each story runs on two cores at once, except relay(), which has three. They are processes, unless
 * the word "thread" puts them in one. They invalidate at boot, unless a word says "cold". */
void ring_buffer(int core);
void relay(int core);
void mailbox(int core);
void sequence_lock(int core);
void freed_block(int core);
void whole_cache(int core);
void short_lines(int core);
void strings(int core);

void workers(int core);

void transmit(int core);
void receive(int core);
void descriptor(int core);
void both_views(int core);

void own_buffer(int core);
void sector(int core);
void bit_fields(int core);

void completion(int core);
void ticker(int core);
void packed(int core);
void cache_off(int core);

void spin_lock(int core);

void flag(int core);
void statistics(int core);
void wake_up(int core);
void outside(int core);

#endif
