/* For the harness of a program that is built with the checker. Only liblibxmp-check has these
 * calls, whose results are as in <xmp/xmp.h>. It is C99 and C++. */
#ifndef LIBXMP_CHECK_H
#define LIBXMP_CHECK_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

#define XMP_BEFORE_READ 1
#define XMP_AFTER_READ 2
#define XMP_AFTER_WRITE 3

/* What a device does when one of its registers is accessed. It runs on the thread that makes the
 * access, and may change the registers, use xmp_cache_bypass(), or raise an interrupt. */
typedef void xmp_check_model(volatile void* address, int event);

/* Has `model` called at each load or store of those bytes, except those that a model makes.
 * A forked child keeps it. EINVAL if an argument is null or 0. */
int xmp_check_register(volatile void* address, size_t size, xmp_check_model* model);

/* Runs the function on a stack below 4 GiB, and from now on keeps the heap there too, so that every
 * address fits a 32-bit field. ERANGE unless the program was linked with -no-pie, which does the
 * same for its static data. */
int xmp_check_run_low(void (*function)(void));

#ifdef __cplusplus
}
#endif

#endif
