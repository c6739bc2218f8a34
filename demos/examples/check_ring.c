/* A lock-free ring between two cores, written for Zephyr's cache calls. The receiver forgets an
 * invalidate. Built with the checker, this says so on every run. */
#define _POSIX_C_SOURCE 200809L /* NOLINT(bugprone-reserved-identifier) */

#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include <xmp/xmp.h>

/* ---- The firmware ---- */
#include <xmp/vendor_cache.h>

enum { slots = 4 };

struct ring {
    XMP_LINE_ALIGNED volatile unsigned head; /* the sender's */
    XMP_LINE_ALIGNED volatile unsigned tail; /* the receiver's */
    XMP_LINE_ALIGNED int slot[slots];
};

static unsigned fresh(volatile unsigned* index) {
    sys_cache_data_invd_range((void*)index, sizeof *index);
    return *index;
}

static void advance(volatile unsigned* index) {
    *index += 1;
    sys_cache_data_flush_range((void*)index, sizeof *index);
}

static void ring_put(struct ring* ring, int value) {
    while (ring->head - fresh(&ring->tail) == slots) {
    }
    int* slot = &ring->slot[ring->head % slots];
    *slot = value;
    sys_cache_data_flush_range(slot, sizeof *slot);
    advance(&ring->head);
}

static int ring_get(struct ring* ring) {
    while (fresh(&ring->head) == ring->tail) {
    }
    int* slot = &ring->slot[ring->tail % slots];
    /* The mistake: sys_cache_data_invd_range(slot, sizeof *slot) belongs here. */
    const int value = *slot;
    advance(&ring->tail);
    return value;
}

/* ---- The harness: a segment is the shared RAM, and each process is a core ---- */

int main(void) {
    xmp_segment* segment = NULL;
    void* ram = NULL;
    char name[32];
    snprintf(name, sizeof name, "check-ring-%d", (int)getpid());
    if (xmp_segment_open(&segment, name, NULL) != 0 || xmp_segment_unlink(name) != 0 ||
        xmp_segment_data(segment, "ring", sizeof(struct ring), &ram) != 0) {
        fprintf(stderr, "check_ring: %s\n", xmp_last_error());
        return 1;
    }
    const pid_t sender = fork();
    if (sender < 0) {
        perror("check_ring: cannot fork");
        return 1;
    }
    alarm(30); /* a core that outlives the other would poll for ever */
    int sum = 0;
    for (int value = 1; value <= 10; ++value) {
        if (sender == 0) {
            ring_put(ram, value);
        } else {
            sum += ring_get(ram);
        }
    }
    if (sender > 0) {
        waitpid(sender, NULL, 0);
        printf("the sum is %d and should be 55\n", sum);
    }
    return 0;
}
