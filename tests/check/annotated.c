/* A source that turns _FORTIFY_SOURCE on by itself, and annotates its lock for ThreadSanitizer.
 * Its copy reads what a device wrote, with no invalidate. */
#undef _FORTIFY_SOURCE
#define _FORTIFY_SOURCE 2 /* NOLINT(bugprone-reserved-identifier) */
#include <sanitizer/tsan_interface.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include <xmp/xmp.h>

void AnnotateHappensBefore(const char* file, int line, void* address);
void AnnotateIgnoreSyncBegin(const char* file, int line);

int main(void) {
    static char copy[24];
    xmp_segment* segment = NULL;
    void* data = NULL;
    char name[40];
    snprintf(name, sizeof name, "xmp-check-annotated-%d", (int)getpid());
    if (xmp_segment_open(&segment, name, NULL) != 0 || xmp_segment_unlink(name) != 0 ||
        xmp_segment_data(segment, "data", sizeof copy, &data) != 0) {
        return 1;
    }
    AnnotateIgnoreSyncBegin(__FILE__, __LINE__);
    AnnotateHappensBefore(__FILE__, __LINE__, copy);
    __tsan_mutex_create(copy, 0);
    __tsan_mutex_pre_lock(copy, 0);
    __tsan_mutex_post_lock(copy, 0, 0);
    memset(xmp_cache_bypass(data), 1, sizeof copy); /* seen */
    memcpy(copy, data, sizeof copy);                /* seen */
    __tsan_mutex_pre_unlock(copy, 0);
    __tsan_mutex_post_unlock(copy, 0);
    __tsan_mutex_destroy(copy, 0);
    return copy[7];
}
