// The vendor's names for the core's configuration and instructions. Those that the toolchain lacks
// are supplied here, so that the backend has one code path.
#pragma once

#include <stdint.h>

#if __has_include(<xtensa/tie/xt_sync.h>)
#include <xtensa/tie/xt_sync.h>
#endif

// Debian's assembler knows none of these instructions, so they are given as their three bytes, with
// the value in a2 and the address in a3.
#if defined(__XTENSA_EB__)
#define XMP_ENCODE(base, t, s) ".error \"libxmp can encode only little-endian Xtensa instructions\""
#else
#define XMP_ENCODE(base, t, s) \
    ".byte (" #base " & 0xFF) | (" #t " << 4), (" #base " >> 8 & 0xFF) | " #s ", " #base " >> 16"
#endif

namespace xmp::backend::encoded {

inline void wsr_scompare1(uint32_t value) {
    register uint32_t a2 __asm__("a2") = value;
    __asm__ volatile(XMP_ENCODE(0x130C00, 2, 0) : : "r"(a2));
}

inline uint32_t s32c1i(uint32_t value, uint32_t* address) {
    register uint32_t a2 __asm__("a2") = value;
    register uint32_t* a3 __asm__("a3") = address;
    __asm__ volatile(XMP_ENCODE(0x00E002, 2, 3) : "+r"(a2) : "r"(a3) : "memory");
    return a2;
}

inline void s32ri(uint32_t value, uint32_t* address) {
    register uint32_t a2 __asm__("a2") = value;
    register uint32_t* a3 __asm__("a3") = address;
    __asm__ volatile(XMP_ENCODE(0x00F002, 2, 3) : : "r"(a2), "r"(a3) : "memory");
}

inline uint32_t l32ai(const uint32_t* address) {
    register uint32_t a2 __asm__("a2");
    register const uint32_t* a3 __asm__("a3") = address;
    __asm__ volatile(XMP_ENCODE(0x00B002, 2, 3) : "=r"(a2) : "r"(a3) : "memory");
    return a2;
}

inline void dhwb(void* address) {
    register void* a3 __asm__("a3") = address;
    __asm__ volatile(XMP_ENCODE(0x007042, 0, 3) : : "r"(a3) : "memory");
}

inline void dhi(void* address) {
    register void* a3 __asm__("a3") = address;
    __asm__ volatile(XMP_ENCODE(0x007062, 0, 3) : : "r"(a3) : "memory");
}

// These two name a line by its place in the cache, and not by the address that it holds.
inline void diwb(uint32_t place) {
    register uint32_t a3 __asm__("a3") = place;
    __asm__ volatile(XMP_ENCODE(0x047082, 0, 3) : : "r"(a3) : "memory");
}

inline void dii(uint32_t place) {
    register uint32_t a3 __asm__("a3") = place;
    __asm__ volatile(XMP_ENCODE(0x007072, 0, 3) : : "r"(a3) : "memory");
}

}  // namespace xmp::backend::encoded

#undef XMP_ENCODE

// Offsets are in bytes.
#ifndef XT_WSR_SCOMPARE1
#define XT_WSR_SCOMPARE1(value) xmp::backend::encoded::wsr_scompare1(value)
#endif
#ifndef XT_S32C1I
#define XT_S32C1I(value, address, offset) \
    ((value) = xmp::backend::encoded::s32c1i(value, (address) + (offset) / 4))
#endif
#ifndef XT_S32RI
#define XT_S32RI(value, address, offset) \
    xmp::backend::encoded::s32ri(value, (address) + (offset) / 4)
#endif
#ifndef XT_L32AI
#define XT_L32AI(address, offset) xmp::backend::encoded::l32ai((address) + (offset) / 4)
#endif

#if __has_include(<xtensa/config/core.h>)
#include <xtensa/config/core.h>  // with the HAL
#else
#define xthal_dcache_line_writeback(address) xmp::backend::encoded::dhwb(address)
#define xthal_dcache_line_invalidate(address) xmp::backend::encoded::dhi(address)
#define XMP_EACH_PLACE(instruction)                                                        \
    for (uint32_t place = 0; place != XCHAL_DCACHE_SIZE; place += XCHAL_DCACHE_LINESIZE) { \
        xmp::backend::encoded::instruction(place);                                         \
    }
#define xthal_dcache_all_writeback() XMP_EACH_PLACE(diwb)
#define xthal_dcache_all_invalidate() XMP_EACH_PLACE(dii)
#endif

// These are never guessed: a wrong guess would corrupt data in silence.
#if !defined(XCHAL_HAVE_S32C1I) || !defined(XCHAL_HAVE_RELEASE_SYNC) || \
    !defined(XCHAL_DCACHE_SIZE) || !defined(XCHAL_DCACHE_LINESIZE)
#error "no <xtensa/config/core.h> describes this core; define XCHAL_* as lib/xtensa/de212.ini does"
#endif
