// The host's own atomics, on coherent caches.
#pragma once

#include "core/contract.hpp"

namespace xmp::backend {

using core::Word;

struct Native {
    static bool cas(Word* word, Word expected, Word desired) {
        return __atomic_compare_exchange_n(word, &expected, desired, /*weak=*/false,
                                           __ATOMIC_SEQ_CST, __ATOMIC_RELAXED);
    }

    static Word load(const Word* word) { return __atomic_load_n(word, __ATOMIC_ACQUIRE); }
    static void store(Word* word, Word value) { __atomic_store_n(word, value, __ATOMIC_RELAXED); }

    static void store_release(Word* word, Word value) {
        __atomic_store_n(word, value, __ATOMIC_RELEASE);
    }

    // The hardware keeps the caches in step.
    static void writeback(const void* /*line*/) {}
    static void writeback_before_cas(const void* /*line*/) {}
    static void invalidate(const void* /*line*/) {}

    static void fence() { __atomic_thread_fence(__ATOMIC_SEQ_CST); }

    static void fence_after_cas() {
#if defined(__x86_64__) || defined(__i386__)
        __atomic_signal_fence(__ATOMIC_SEQ_CST);  // a locked instruction is a fence already
#else
        fence();
#endif
    }

    static constexpr bool coherent() {
        return true;
    }

    static void copy_in(Word* to, const void* from, size_t size) {
        copy_out(to, from, size);
    }

    static void copy_out(void* to, const void* from, size_t size) {
        if (size != 0) {
            __builtin_memcpy(to, from, size);
        }
    }

    static void prefetch_for_store(const Word* word) {
#ifdef __x86_64__
        __asm__ volatile("prefetchw %0" ::"m"(*word));  // the builtin would need -mprfchw
#else
        __builtin_prefetch(word, 1);
#endif
    }

    static void pause() {
#if defined(__x86_64__) || defined(__i386__)
        __builtin_ia32_pause();
#elif defined(__aarch64__)
        __asm__ volatile("isb" ::: "memory");  // `yield` takes no time on most cores
#else
        __atomic_signal_fence(__ATOMIC_SEQ_CST);
#endif
    }
};

}  // namespace xmp::backend
