/* A user's C program. Usage: app SEGMENT */
#include <stdio.h>

#include <xmp/xmp.h>

int main(int argc, char** argv) {
    const xmp_segment_options options = XMP_SEGMENT_OPTIONS_INIT;
    xmp_segment* segment;
    xmp_mutex* mutex;
    void* count;
    /* The first call throws inside the library, which a C program's link must allow for. */
    if (argc != 2 || xmp_segment_open(&segment, "", NULL) == 0 ||
        xmp_segment_open(&segment, argv[1], &options) != 0 || xmp_segment_unlink(argv[1]) != 0 ||
        xmp_segment_mutex(segment, "mutex", &mutex) != 0 ||
        xmp_segment_data(segment, "count", sizeof(int), &count) != 0 ||
        xmp_mutex_lock(mutex) != 0) {
        fprintf(stderr, "%s\n", xmp_last_error());
        return 1;
    }
    printf("counted %d\n", ++*(int*)count);
    return xmp_mutex_unlock(mutex) != 0 || xmp_segment_close(segment) != 0;
}
