/* A process is killed in the middle of a transfer. The next locker is told, and repairs. */
#define _GNU_SOURCE /* NOLINT(bugprone-reserved-identifier) */
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>
#include <xmp/xmp.h>

struct accounts {
    long lent;
    long kept; /* the two add up to 0 */
};

int main(void) {
    xmp_segment_options options = XMP_SEGMENT_OPTIONS_INIT;
    xmp_segment* segment;
    xmp_mutex* mutex;
    void* data;
    char name[32];
    snprintf(name, sizeof name, "mutex-example-%d", (int)getpid());
    options.flags = XMP_SEGMENT_TEMPORARY;
    if (xmp_segment_open(&segment, name, &options) != 0 ||
        xmp_segment_mutex(segment, "lock", &mutex) != 0 ||
        xmp_segment_data(segment, "accounts", sizeof(struct accounts), &data) != 0) {
        fprintf(stderr, "%s\n", xmp_last_error());
        return 1;
    }
    struct accounts* accounts = data;

    if (fork() == 0) {
        xmp_mutex_lock(mutex);
        accounts->lent += 100;
        raise(SIGKILL);
        accounts->kept -= 100;
    }
    wait(NULL);

    if (xmp_mutex_lock(mutex) == EOWNERDEAD) {
        puts("the owner died; repairing");
        accounts->kept = -accounts->lent;
        xmp_mutex_consistent(mutex);
    }
    printf("lent %ld, kept %ld\n", accounts->lent, accounts->kept);
    xmp_mutex_unlock(mutex);
    return xmp_segment_close(segment);
}
