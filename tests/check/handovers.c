/* A parent hands a number to its child through each of the later primitives.
 * Usage: handovers rwlock|semaphore|queue [late|stale] */
#define _DEFAULT_SOURCE /* NOLINT(bugprone-reserved-identifier) */
#include <stdio.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include <xmp/xmp.h>

int main(int count, char** words) {
    const char how = words[count > 1][0];
    const char* mistake = count > 2 ? words[2] : "";
    xmp_segment* segment = NULL;
    xmp_rwlock* lock = NULL;
    xmp_semaphore* semaphore = NULL;
    xmp_queue* queue = NULL;
    void* data = NULL;
    char name[40];
    snprintf(name, sizeof name, "xmp-test-handovers-%d", (int)getpid());
    if (xmp_segment_open(&segment, name, NULL) || xmp_segment_unlink(name) ||
        xmp_segment_rwlock(segment, "lock", &lock) ||
        xmp_segment_semaphore(segment, "semaphore", 0, 0, &semaphore) ||
        xmp_segment_queue(segment, "queue", 1, 8, &queue) ||
        xmp_segment_data(segment, "number", sizeof(long), &data)) {
        return 1;
    }
    volatile long* number = data;
    alarm(60);
    xmp_cache_invalidate(data, sizeof *number);
    xmp_rwlock_wrlock(lock);
    if (fork() != 0) {
        *number = 42; /* the store */
        xmp_cache_writeback(data, strcmp(mistake, "late") == 0 ? 0 : sizeof *number);
        if (how == 'r') {
            xmp_rwlock_unlock(lock);
        } else if (how == 's') {
            xmp_semaphore_post(semaphore);
        } else {
            xmp_queue_send(queue, "", 0);
        }
        return wait(NULL) < 0;
    }
    alarm(60);
    if (how == 'r') {
        xmp_rwlock_rdlock(lock);
    } else if (how == 's') {
        xmp_semaphore_wait(semaphore);
    } else {
        xmp_queue_receive(queue, NULL, 0, NULL);
    }
    xmp_cache_invalidate(data, strcmp(mistake, "stale") == 0 ? 0 : sizeof *number);
    return *number != 42 && *mistake == 0;
}
