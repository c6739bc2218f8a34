/* Made format-1.gz, which stands for the segments that released libraries have written. Never make
 * that file again to get a test to pass. A new format gets a new file beside it:
 *
 *     build/tests/adoption/make_stored_segment stored
 *     gzip -9n </dev/shm/stored >tests/adoption/format-2.gz && rm /dev/shm/stored
 *
 * The program ends holding a mutex and a membership, so the segment has a dead core in it. */
#include <stdio.h>
#include <stdlib.h>

#include <xmp/xmp.h>

static void check(int result) {
    if (result > 0) {
        fprintf(stderr, "%s\n", xmp_last_error());
        exit(1);
    }
}

int main(int argc, char** argv) {
    xmp_segment_options options = XMP_SEGMENT_OPTIONS_INIT;
    xmp_segment* segment;
    xmp_mutex* mutex;
    xmp_barrier* barrier;
    xmp_cond* cond;
    void* data;
    options.flags = XMP_SEGMENT_CREATE_ONLY;
    options.size = 8192;
    options.max_cores = 6;
    options.backend = XMP_BACKEND_NATIVE;
    options.seed = 1234;
    check(xmp_segment_open(&segment, argc == 2 ? argv[1] : NULL, &options));

    check(xmp_segment_data(segment, "greeting", 100, &data));
    snprintf(data, 100, "written in format 1");
    check(xmp_segment_data(segment, "embedded", sizeof *mutex, &data));
    check(xmp_mutex_init(data, segment));
    check(xmp_segment_cond(segment, "cond", &cond));
    check(xmp_segment_mutex(segment, "free", &mutex));
    check(xmp_segment_barrier(segment, "used", 1, &barrier));
    check(xmp_barrier_wait(barrier));

    check(xmp_segment_mutex(segment, "abandoned", &mutex));
    check(xmp_mutex_lock(mutex));
    check(xmp_segment_barrier(segment, "broken", 2, &barrier));
    check(xmp_barrier_join(barrier));
    return 0;
}
