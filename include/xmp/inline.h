/* The uncontended paths of the mutex and the reader-writer lock, for the compiler to inline.
 * <xmp/xmp.h> includes this, and says when it is used. No name here is for programs.
 *
 * Programs are compiled with what this file reads, so it is part of the ABI and never changes:
 *
 *   - the thread's xmp_inline_core;
 *   - of a mutex, the tag and the word;
 *   - of a reader-writer lock, the tag, `span`, `wanted`, `writer`, its mutex's word, and the 16
 *     homes in the table of readers.
 *
 * docs/format.md describes those words. The library can send every call down the slow path, by
 * giving the core a key that matches no tag. It does so for emulated backends and simulated caches,
 * under the checker and ThreadSanitizer, after a close, and in a forked child. */
#ifndef LIBXMP_INLINE_H
#define LIBXMP_INLINE_H

struct xmp_inline_core {
    uint64_t key
        __attribute__((aligned(8))); /* an object's tag, less its kind and less *incarnation */
    const uint64_t* incarnation;     /* changes at any fork */
    const uint32_t* knock;           /* not 0 if a release may have wiped a waiter's flag */
    uint64_t locks;                  /* the thread holds `locks - unlocks` */
    uint64_t unlocks;
    uint32_t identity;
};

/* The core that the thread used last. Never null. */
extern __thread struct xmp_inline_core* xmp_inline_current;

/* These wake whoever must hear of a release that has been made. */
void xmp_inline_mutex_freed(struct xmp_inline_core* core, uint32_t* word);
void xmp_inline_reader_left(struct xmp_inline_core* core, xmp_rwlock* lock);

/* Gives up a reader's home, which it has just taken in front of a writer. */
void xmp_inline_reader_yields(struct xmp_inline_core* core, xmp_rwlock* lock);

#ifdef __has_feature
#if __has_feature(thread_sanitizer)
#define XMP_INLINE_UNSEEN
#endif
#endif

/* A shared object would need a call to find its thread's variables, or else static TLS. */
#if !defined XMP_NO_INLINE && defined __OPTIMIZE__ && !defined __OPTIMIZE_SIZE__ &&              \
    !defined __SANITIZE_THREAD__ && !defined XMP_INLINE_UNSEEN && !defined __clang_analyzer__ && \
    (!defined __PIC__ || defined __PIE__)

/* These definitions serve only for inlining. A function's address is that of the library's. */
#define XMP_INLINE_CALL extern __inline__ __attribute__((__gnu_inline__))
#define XMP_INLINE_PART XMP_INLINE_CALL __attribute__((__always_inline__))

#define XMP_INLINE_LINE(number) ((number) * (XMP_CACHE_LINE / 4))
#define XMP_INLINE_LOAD(word) __atomic_load_n(word, __ATOMIC_ACQUIRE)
#define XMP_INLINE_STORE(word, value) __atomic_store_n(word, value, __ATOMIC_RELEASE)
#define XMP_INLINE_USUALLY(condition) __builtin_expect(condition, 1)

/* Hides which function it is, or the compiler would take the call for a recursion. */
#define XMP_INLINE_RETURN_FROM_LIBRARY(function, object) \
    __typeof__(&function) xmp_call = function;           \
    __asm__("" : "+r"(xmp_call));                        \
    return xmp_call(object)

XMP_INLINE_PART int xmp_inline_serves(const struct xmp_inline_core* xmp_core,
                                      const void* xmp_object, uint64_t xmp_kind) {
#ifdef __cplusplus
    const uintptr_t xmp_address = reinterpret_cast<uintptr_t>(xmp_object);
    const uint32_t* xmp_tag = static_cast<const uint32_t*>(xmp_object);
#else
    const uintptr_t xmp_address = (uintptr_t)xmp_object;
    const uint32_t* xmp_tag = (const uint32_t*)xmp_object;
#endif
    uintptr_t xmp_bits = xmp_address;
    __asm__("" : "+r"(xmp_bits)); /* or the compiler would trust the type's alignment */
    return XMP_INLINE_USUALLY(xmp_bits != 0) &&
           XMP_INLINE_USUALLY(xmp_bits % XMP_CACHE_LINE == 0) &&
           XMP_INLINE_USUALLY(__atomic_load_n(xmp_tag, __ATOMIC_RELAXED) - xmp_kind -
                                  __atomic_load_n(xmp_core->incarnation, __ATOMIC_RELAXED) ==
                              __atomic_load_n(&xmp_core->key, __ATOMIC_RELAXED));
}

XMP_INLINE_PART int xmp_inline_take(struct xmp_inline_core* xmp_core, uint32_t* xmp_word) {
    uint32_t xmp_free = 0;
    if (XMP_INLINE_USUALLY(__atomic_compare_exchange_n(xmp_word, &xmp_free, xmp_core->identity, 0,
                                                       __ATOMIC_SEQ_CST, __ATOMIC_RELAXED))) {
        ++xmp_core->locks;
        return 1;
    }
    return 0;
}

/* Says whether anybody has knocked. */
XMP_INLINE_PART int xmp_inline_release(struct xmp_inline_core* xmp_core, uint32_t* xmp_word) {
    XMP_INLINE_STORE(xmp_word, 0);
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
    ++xmp_core->unlocks;
    return !XMP_INLINE_USUALLY(__atomic_load_n(xmp_core->knock, __ATOMIC_RELAXED) == 0);
}

XMP_INLINE_CALL int xmp_mutex_lock(xmp_mutex* xmp_it) {
    struct xmp_inline_core* xmp_core = xmp_inline_current;
    if (xmp_inline_serves(xmp_core, xmp_it, 1) &&
        xmp_inline_take(xmp_core, &xmp_it->opaque[XMP_INLINE_LINE(1)])) {
        return 0;
    }
    { XMP_INLINE_RETURN_FROM_LIBRARY(xmp_mutex_lock, xmp_it); }
}

XMP_INLINE_PART int xmp_inline_unlock(struct xmp_inline_core* xmp_core, uint32_t* xmp_word) {
    if (XMP_INLINE_USUALLY(XMP_INLINE_LOAD(xmp_word) == xmp_core->identity)) {
        if (xmp_inline_release(xmp_core, xmp_word)) {
            xmp_inline_mutex_freed(xmp_core, xmp_word);
        }
        return 1;
    }
    return 0;
}

XMP_INLINE_CALL int xmp_mutex_unlock(xmp_mutex* xmp_it) {
    struct xmp_inline_core* xmp_core = xmp_inline_current;
    if (xmp_inline_serves(xmp_core, xmp_it, 1) &&
        xmp_inline_unlock(xmp_core, &xmp_it->opaque[XMP_INLINE_LINE(1)])) {
        return 0;
    }
    { XMP_INLINE_RETURN_FROM_LIBRARY(xmp_mutex_unlock, xmp_it); }
}

XMP_INLINE_PART uint32_t* xmp_inline_home(const struct xmp_inline_core* xmp_core,
                                          xmp_rwlock* xmp_it) {
    return &xmp_it->opaque[XMP_INLINE_LINE(4) + xmp_core->identity % 16 * 32];
}

XMP_INLINE_CALL int xmp_rwlock_unlock(xmp_rwlock* xmp_it) {
    struct xmp_inline_core* xmp_core = xmp_inline_current;
    if (xmp_inline_serves(xmp_core, xmp_it, 4)) {
        uint32_t* xmp_home = xmp_inline_home(xmp_core, xmp_it);
        if (XMP_INLINE_USUALLY(XMP_INLINE_LOAD(xmp_home) == xmp_core->identity) &&
            XMP_INLINE_USUALLY(XMP_INLINE_LOAD(xmp_home + 1) == 0)) {
            if (xmp_inline_release(xmp_core, xmp_home) ||
                !XMP_INLINE_USUALLY(XMP_INLINE_LOAD(&xmp_it->opaque[2]) == 0)) {
                xmp_inline_reader_left(xmp_core, xmp_it);
            }
            return 0;
        }
        if (XMP_INLINE_LOAD(&xmp_it->opaque[XMP_INLINE_LINE(2)]) == xmp_core->identity) {
            XMP_INLINE_STORE(&xmp_it->opaque[XMP_INLINE_LINE(3)], 0);
            if (xmp_inline_unlock(xmp_core, &xmp_it->opaque[XMP_INLINE_LINE(2)])) {
                return 0;
            }
        }
    }
    { XMP_INLINE_RETURN_FROM_LIBRARY(xmp_rwlock_unlock, xmp_it); }
}

XMP_INLINE_CALL int xmp_rwlock_rdlock(xmp_rwlock* xmp_it) {
    struct xmp_inline_core* xmp_core = xmp_inline_current;
    if (xmp_inline_serves(xmp_core, xmp_it, 4)) {
        const uint32_t* xmp_writer = &xmp_it->opaque[XMP_INLINE_LINE(3)];
        if (XMP_INLINE_USUALLY(xmp_core->identity % 16 < XMP_INLINE_LOAD(&xmp_it->opaque[1])) &&
            XMP_INLINE_USUALLY(XMP_INLINE_LOAD(xmp_writer) == 0) &&
            xmp_inline_take(xmp_core, xmp_inline_home(xmp_core, xmp_it))) {
#if defined __x86_64__ || defined __i386__
            __atomic_signal_fence(__ATOMIC_SEQ_CST);
#else
            __atomic_thread_fence(__ATOMIC_SEQ_CST);
#endif
            if (XMP_INLINE_USUALLY(XMP_INLINE_LOAD(xmp_writer) == 0)) {
                return 0;
            }
            xmp_inline_reader_yields(xmp_core, xmp_it);
        }
    }
    { XMP_INLINE_RETURN_FROM_LIBRARY(xmp_rwlock_rdlock, xmp_it); }
}

#undef XMP_INLINE_CALL
#undef XMP_INLINE_PART
#undef XMP_INLINE_LINE
#undef XMP_INLINE_LOAD
#undef XMP_INLINE_STORE
#undef XMP_INLINE_USUALLY
#undef XMP_INLINE_RETURN_FROM_LIBRARY

#endif

#undef XMP_INLINE_UNSEEN

#endif
