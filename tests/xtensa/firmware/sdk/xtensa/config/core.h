/* A stand-in for the vendor's header: a core with 16-byte lines. vendor.c defines the functions. */
#ifndef LIBXMP_STAND_IN_CORE_H
#define LIBXMP_STAND_IN_CORE_H

#undef XCHAL_HAVE_S32C1I
#undef XCHAL_HAVE_RELEASE_SYNC
#undef XCHAL_DCACHE_SIZE
#undef XCHAL_DCACHE_LINESIZE

#define XCHAL_HAVE_S32C1I 1
#define XCHAL_HAVE_RELEASE_SYNC 1
#define XCHAL_DCACHE_SIZE 16384
#define XCHAL_DCACHE_LINESIZE 16

#ifdef __cplusplus
extern "C" {
#endif

void xthal_dcache_line_writeback(void* address);
void xthal_dcache_line_invalidate(void* address);
void xthal_dcache_all_writeback(void);
void xthal_dcache_all_invalidate(void);

#ifdef __cplusplus
}
#endif

#endif
