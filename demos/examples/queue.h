/* All that producer.c and consumer.cpp agree on, beside the segment's name: the data "queue", its
 * mutex "queue.lock", and the condition "changed". */
#ifndef EXAMPLE_QUEUE_H
#define EXAMPLE_QUEUE_H

#include <stdint.h>

enum { queue_capacity = 8, end_of_items = 0 };

/* Empty when all zero, so neither program has to come first. */
struct queue {
    uint32_t put;
    uint32_t taken;
    uint32_t items[queue_capacity];
};

#endif
