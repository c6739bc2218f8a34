/* The data-cache calls of CMSIS, Zephyr and the Xtensa HAL, made with libxmp's, so that a driver
 * compiles on Linux as it is. Include it in place of the vendor's header, or pass
 * `-include xmp/vendor_cache.h`. It is C99 and C++, and <xmp/xmp.h> does not include it. */
#ifndef LIBXMP_VENDOR_CACHE_H
#define LIBXMP_VENDOR_CACHE_H

/* No header of the C library comes before the driver's own feature macros, such as _GNU_SOURCE.
 * That is why these are declared again here. */
#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* NOLINTBEGIN(readability-redundant-declaration) */
void xmp_cache_writeback(const void* address, size_t size);
void xmp_cache_invalidate(const void* address, size_t size);
void xmp_cache_writeback_all(void);
void xmp_cache_invalidate_all(void);
void* xmp_cache_bypass(const void* address);
void* xmp_cache_cached(const void* address);
void xmp_cache_disable(void);
void xmp_cache_enable(void);
size_t xmp_cache_line_size(void);
/* NOLINTEND(readability-redundant-declaration) */

/* ---- Zephyr ---- */

static inline int sys_cache_data_flush_range(void* address, size_t size) {
    xmp_cache_writeback(address, size);
    return 0;
}

static inline int sys_cache_data_invd_range(void* address, size_t size) {
    xmp_cache_invalidate(address, size);
    return 0;
}

static inline int sys_cache_data_flush_and_invd_range(void* address, size_t size) {
    xmp_cache_writeback(address, size);
    xmp_cache_invalidate(address, size);
    return 0;
}

static inline int sys_cache_data_flush_all(void) {
    xmp_cache_writeback_all();
    return 0;
}

static inline int sys_cache_data_invd_all(void) {
    xmp_cache_invalidate_all();
    return 0;
}

static inline int sys_cache_data_flush_and_invd_all(void) {
    xmp_cache_writeback_all();
    xmp_cache_invalidate_all();
    return 0;
}

static inline void sys_cache_data_enable(void) {
    xmp_cache_enable();
}

static inline void sys_cache_data_disable(void) {
    xmp_cache_disable();
}

static inline size_t sys_cache_data_line_size_get(void) {
    return xmp_cache_line_size();
}

static inline void* sys_cache_uncached_ptr_get(void* address) {
    return xmp_cache_bypass(address);
}

static inline void* sys_cache_cached_ptr_get(void* address) {
    return xmp_cache_cached(address);
}

/* ---- CMSIS. Its sizes are int32_t, and one below 1 means no bytes. ---- */

#ifdef __cplusplus
#define XMP_VENDOR_RANGE(address, size) \
    const_cast<void*>(address), static_cast<size_t>((size) > 0 ? (size) : 0)
#else
#define XMP_VENDOR_RANGE(address, size) \
    (void*)(__UINTPTR_TYPE__)(address), (size_t)((size) > 0 ? (size) : 0)
#endif

static inline void SCB_CleanDCache_by_Addr(volatile void* address, __INT32_TYPE__ size) {
    xmp_cache_writeback(XMP_VENDOR_RANGE(address, size));
}

static inline void SCB_InvalidateDCache_by_Addr(volatile void* address, __INT32_TYPE__ size) {
    xmp_cache_invalidate(XMP_VENDOR_RANGE(address, size));
}

static inline void SCB_CleanInvalidateDCache_by_Addr(volatile void* address, __INT32_TYPE__ size) {
    SCB_CleanDCache_by_Addr(address, size);
    SCB_InvalidateDCache_by_Addr(address, size);
}

#undef XMP_VENDOR_RANGE

static inline void SCB_CleanDCache(void) {
    xmp_cache_writeback_all();
}

static inline void SCB_InvalidateDCache(void) {
    xmp_cache_invalidate_all();
}

static inline void SCB_CleanInvalidateDCache(void) {
    sys_cache_data_flush_and_invd_all();
}

static inline void SCB_EnableDCache(void) {
    sys_cache_data_enable();
}

static inline void SCB_DisableDCache(void) {
    sys_cache_data_disable();
}

/* ---- The Xtensa HAL ---- */

static inline void xthal_dcache_region_writeback(void* address, unsigned size) {
    xmp_cache_writeback(address, size);
}

static inline void xthal_dcache_region_invalidate(void* address, unsigned size) {
    xmp_cache_invalidate(address, size);
}

static inline void xthal_dcache_region_writeback_inv(void* address, unsigned size) {
    sys_cache_data_flush_and_invd_range(address, size);
}

static inline void xthal_dcache_line_writeback(void* address) {
    xmp_cache_writeback(address, 1);
}

static inline void xthal_dcache_line_invalidate(void* address) {
    xmp_cache_invalidate(address, 1);
}

static inline void xthal_dcache_line_writeback_inv(void* address) {
    sys_cache_data_flush_and_invd_range(address, 1);
}

static inline void xthal_dcache_all_writeback(void) {
    xmp_cache_writeback_all();
}

static inline void xthal_dcache_all_invalidate(void) {
    xmp_cache_invalidate_all();
}

static inline void xthal_dcache_all_writeback_inv(void) {
    sys_cache_data_flush_and_invd_all();
}

/* libxmp's cache calls are complete on return. */
static inline void xthal_dcache_sync(void) {
    __atomic_thread_fence(__ATOMIC_SEQ_CST);
}

#ifdef __cplusplus
}
#endif

#endif
