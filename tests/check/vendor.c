/* Each vendor's call moves the lines that its manual says, and no others. Run with XMP_LINE=16.
 * The build passes `-include xmp/vendor_cache.h`, as for a driver that is not to be changed. */
#ifndef __cplusplus
#define _GNU_SOURCE /* NOLINT(bugprone-reserved-identifier) */
#endif
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include <xmp/xmp.h>

#include <xmp/vendor_cache.h>

enum { line = 16, in_cache = 1, in_memory = 2 };
enum Effect { nothing, writes_back, invalidates, both };

static char* dirty; /* two lines, of which the calls name the first */
static char* clean; /* the same, but memory has changed behind them */

static char* alias(char* address) {
    return (char*)sys_cache_uncached_ptr_get(address);
}

static void prepare(void) {
    xmp_cache_invalidate(dirty, (size_t)4 * line);
    memset(alias(dirty), 0, (size_t)4 * line);
    xmp_cache_invalidate(dirty, (size_t)4 * line);
    dirty[0] = dirty[line] = in_cache;
    *alias(clean) = *alias(clean + line) = in_memory;
}

static enum Effect effect_at(int offset) {
    const int written = *alias(dirty + offset) == in_cache;
    return (enum Effect)(written * writes_back + (clean[offset] == in_memory) * invalidates);
}

static void expect(enum Effect first, enum Effect second, const char* call) {
    if (effect_at(0) != first || effect_at(line) != second) {
        fprintf(stderr, "%s had the effects %d and %d\n", call, effect_at(0), effect_at(line));
        exit(1);
    }
}

#define PART(call, effect, size) \
    (prepare(), call(dirty, size), call(clean, size), expect(effect, nothing, #call))
#define LINE(call, effect) (prepare(), call(dirty), call(clean), expect(effect, nothing, #call))
#define WHOLE(call, effect) (prepare(), call(), expect(effect, effect, #call))

int main(void) {
    xmp_segment* segment = NULL;
    void* data = NULL;
    char name[40];
    snprintf(name, sizeof name, "xmp-check-vendor-%d", getpid());
    if (xmp_segment_open(&segment, name, NULL) != 0 || xmp_segment_unlink(name) != 0 ||
        xmp_segment_data(segment, "data", (size_t)4 * line, &data) != 0) {
        fprintf(stderr, "%s\n", xmp_last_error());
        return 1;
    }
    dirty = (char*)data;
    clean = dirty + line + line;
    /* This program looks at stale and discarded bytes on purpose. */
    xmp_cache_stale_ok(data, (size_t)4 * line);

    PART(sys_cache_data_flush_range, writes_back, line);
    PART(sys_cache_data_invd_range, invalidates, line);
    PART(sys_cache_data_flush_and_invd_range, both, line);
    WHOLE(sys_cache_data_flush_all, writes_back);
    WHOLE(sys_cache_data_invd_all, invalidates);
    WHOLE(sys_cache_data_flush_and_invd_all, both);
    WHOLE(sys_cache_data_enable, invalidates);
    WHOLE(sys_cache_data_disable, both);
    sys_cache_data_enable();

    PART(SCB_CleanDCache_by_Addr, writes_back, line);
    PART(SCB_InvalidateDCache_by_Addr, invalidates, line);
    PART(SCB_CleanInvalidateDCache_by_Addr, both, line);
    PART(SCB_CleanInvalidateDCache_by_Addr, nothing, -1);
    WHOLE(SCB_CleanDCache, writes_back);
    WHOLE(SCB_InvalidateDCache, invalidates);
    WHOLE(SCB_CleanInvalidateDCache, both);
    WHOLE(SCB_EnableDCache, invalidates);
    WHOLE(SCB_DisableDCache, both);
    SCB_EnableDCache();

    PART(xthal_dcache_region_writeback, writes_back, line);
    PART(xthal_dcache_region_invalidate, invalidates, line);
    PART(xthal_dcache_region_writeback_inv, both, line);
    LINE(xthal_dcache_line_writeback, writes_back);
    LINE(xthal_dcache_line_invalidate, invalidates);
    LINE(xthal_dcache_line_writeback_inv, both);
    WHOLE(xthal_dcache_all_writeback, writes_back);
    WHOLE(xthal_dcache_all_invalidate, invalidates);
    WHOLE(xthal_dcache_all_writeback_inv, both);
    WHOLE(xthal_dcache_sync, nothing);
    return sys_cache_data_line_size_get() != line ||
           sys_cache_cached_ptr_get(sys_cache_uncached_ptr_get(data)) != data;
}
