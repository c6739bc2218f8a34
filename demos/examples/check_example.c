/* Two processes add to a counter under a mutex, but write it back too late. Built with the
 * checker, this says so on every run, even one whose total comes out right. */
#define _POSIX_C_SOURCE 200809L /* NOLINT(bugprone-reserved-identifier) */

#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include <xmp/xmp.h>

static void add_one(xmp_mutex* mutex, int* counter) {
    xmp_mutex_lock(mutex);
    xmp_cache_invalidate(counter, sizeof *counter);
    *counter += 1;
    xmp_mutex_unlock(mutex);
    xmp_cache_writeback(counter, sizeof *counter); /* The mistake: this belongs one line up. */
}

int main(void) {
    xmp_segment* segment = NULL;
    xmp_mutex* mutex = NULL;
    void* counter = NULL;
    if (xmp_segment_open(&segment, "check-example", NULL) != 0 ||
        xmp_segment_unlink("check-example") != 0 ||
        xmp_segment_mutex(segment, "mutex", &mutex) != 0 ||
        xmp_segment_data(segment, "counter", sizeof(int), &counter) != 0) {
        fprintf(stderr, "check_example: %s\n", xmp_last_error());
        return 1;
    }
    const pid_t child = fork();
    if (child < 0) {
        perror("check_example: cannot fork");
        return 1;
    }
    add_one(mutex, counter);
    if (child > 0) {
        waitpid(child, NULL, 0);
        xmp_cache_invalidate(counter, sizeof(int));
        printf("the counter is %d and should be 2\n", *(int*)counter);
    }
    return 0;
}
