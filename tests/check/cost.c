/* Prints what four kinds of work cost in CPU time, and the memory that the process then uses. */
#define _GNU_SOURCE /* NOLINT(bugprone-reserved-identifier) */

#include <stdio.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include <xmp/xmp.h>

enum { size = 1 << 20, words = size / sizeof(long), rounds = 100000 };

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &time);
    return (double)time.tv_sec * 1e9 + (double)time.tv_nsec;
}

static double sweep(volatile long* data, int times) {
    const double start = now();
    for (int time = 0; time < times; ++time) {
        for (size_t i = 0; i < words; ++i) {
            data[i] += 1;
        }
    }
    return (now() - start) / words / times;
}

int main(void) {
    static long private_data[words];
    xmp_segment_options options = XMP_SEGMENT_OPTIONS_INIT;
    options.size = 2ULL * size;
    options.cache = XMP_CACHE_WRITEBACK;
    xmp_segment* segment = NULL;
    xmp_mutex* mutex = NULL;
    void* data = NULL;
    char path[64];
    snprintf(path, sizeof path, "/dev/shm/xmp-check-cost-%d", getpid());
    const char* name = path + sizeof "/dev/shm";
    if (xmp_segment_open(&segment, name, &options) != 0 ||
        xmp_segment_mutex(segment, "mutex", &mutex) != 0 ||
        xmp_segment_data(segment, "data", size, &data) != 0) {
        fprintf(stderr, "%s\n", xmp_last_error());
        return 1;
    }
    const double start = now();
    for (int i = 0; i < rounds; ++i) {
        xmp_mutex_lock_data(mutex, data, sizeof(long));
        *(long*)data += 1;
        xmp_mutex_unlock_data(mutex, data, sizeof(long));
    }
    printf("  lock_data, add, unlock_data  %8.1f ns\n", (now() - start) / rounds);
    printf("  add to segment memory        %8.1f ns\n", sweep(data, 4));
    printf("  add to other memory          %8.1f ns\n", sweep(private_data, 10));

    struct stat file;
    struct rusage usage;
    if (stat(path, &file) == 0 && getrusage(RUSAGE_SELF, &usage) == 0) {
        printf("  segment's file               %8.1f MiB\n", (double)file.st_blocks / 2048);
        printf("  peak resident memory         %8.1f MiB\n", (double)usage.ru_maxrss / 1024);
    }
    xmp_cache_writeback(private_data, size);
    sweep(xmp_cache_bypass(private_data), 1);
    xmp_cache_invalidate(private_data, size);
    printf("  add to a device's buffer     %8.1f ns\n", sweep(private_data, 4));
    return xmp_segment_unlink(name);
}
