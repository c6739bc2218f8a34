/* Sends the numbers 1 to 1000 to consumer.cpp. Start the two in either order. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include <xmp/xmp.h>

#include "queue.h"

static xmp_mutex* mutex;
static xmp_cond* changed;
static struct queue* queue;

static void check(int result) {
    if (result == EOWNERDEAD) {
        result = xmp_mutex_consistent(mutex); /* a consumer's change is one store, never torn */
    }
    if (result != 0) {
        fprintf(stderr, "producer: %s\n", xmp_last_error());
        exit(1);
    }
}

static void put(uint32_t item) {
    check(xmp_mutex_lock_data(mutex, queue, sizeof *queue));
    while (queue->put - queue->taken == queue_capacity) {
        check(xmp_cond_wait(changed, mutex));
        xmp_cache_invalidate(queue, sizeof *queue);
    }
    queue->items[queue->put % queue_capacity] = item;
    ++queue->put;
    check(xmp_mutex_unlock_data(mutex, queue, sizeof *queue));
    check(xmp_cond_broadcast(changed));
}

int main(int argc, char** argv) {
    xmp_segment* segment;
    void* data;
    check(xmp_segment_open(&segment, argc > 1 ? argv[1] : "example-queue", NULL));
    check(xmp_segment_mutex(segment, "queue.lock", &mutex));
    check(xmp_segment_cond(segment, "changed", &changed));
    check(xmp_segment_data(segment, "queue", sizeof *queue, &data));
    queue = data;

    for (uint32_t item = 1; item <= 1000; ++item) {
        put(item);
    }
    put(end_of_items);
    check(xmp_segment_close(segment));
    return 0;
}
