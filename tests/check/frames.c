/* Two processes write frames in place and read them in place, with no cache call of their own. With
 * an argument, each frame points to data that its sender does not write back. */
#define _DEFAULT_SOURCE /* NOLINT(bugprone-reserved-identifier) */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include <xmp/xmp.h>

enum { words = 40, frames = 60 };

static xmp_queue* queue;
static volatile long* beside;

static void must(int holds) {
    if (!holds) {
        fprintf(stderr, "failed: %s\n", xmp_last_error());
        exit(1);
    }
}

/* A negative number is a draft, which is not sent. */
static void draw(long number, uint64_t ns) {
    void* place = NULL;
    if (xmp_queue_reserve(queue, &place, ns) == 0) {
        for (int i = 0; i < words; ++i) {
            ((long*)place)[i] = number;
        }
        must(number < 0 ? xmp_queue_abandon(queue, place) == 0
                        : xmp_queue_commit(queue, place, words / 2 * sizeof number) == 0);
    }
}

static void view(int mistaken) {
    const void* lent = NULL;
    long next = 0;
    for (int result = 0; (result = xmp_queue_claim(queue, &lent, NULL, XMP_FOREVER)) != EPIPE;) {
        must(((const long*)lent)[words / 2 - 1] == next && (!mistaken || *beside >= 0));
        if (result == 0 && next % 3 == 0) {
            must(xmp_queue_abandon(queue, lent) == 0);
        } else {
            must(xmp_queue_done(queue, lent) == 0);
            ++next;
        }
        draw(-1, 0);
    }
    must(next == frames);
}

int main(int count, char** given) {
    xmp_segment* segment = NULL;
    void* data = NULL;
    char name[40];
    int status = 0;
    snprintf(name, sizeof name, "xmp-test-frames-%d", (int)getpid());
    must(xmp_segment_open(&segment, name, NULL) == 0 && xmp_segment_unlink(name) == 0 &&
         xmp_segment_queue(segment, "queue", 3, words * sizeof(long), &queue) == 0 &&
         xmp_segment_data(segment, "beside", sizeof *beside, &data) == 0);
    beside = data;
    const pid_t viewer = fork();
    alarm(60);
    if (viewer == 0) {
        view(given[1] != NULL);
        return 0;
    }
    if (count > 1) {
        *beside = 1; /* the store */
    }
    for (long number = 0; number < frames; ++number) {
        const long copied[words / 2] = {[words / 2 - 1] = number};
        number % 4 == 3 ? must(xmp_queue_send(queue, copied, sizeof copied) == 0)
                        : draw(number, XMP_FOREVER);
    }
    must(xmp_queue_close(queue) == 0 && wait(&status) == viewer);
    return status != 0;
}
