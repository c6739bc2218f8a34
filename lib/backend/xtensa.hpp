// The real instructions of an Xtensa core, whose data cache no hardware keeps coherent.
#pragma once

#include "core/contract.hpp"
#include "xtensa_vendor.hpp"

namespace xmp::backend {

using core::Word;

static_assert(XCHAL_HAVE_S32C1I != 0,
              "this core has no S32C1I instruction, and libxmp cannot lock without it");
static_assert(XCHAL_DCACHE_SIZE == 0 || XCHAL_DCACHE_LINESIZE <= core::line_size,
              "this core's cache lines are larger than libxmp's; "
              "rebuild with -Dcache_line set to XCHAL_DCACHE_LINESIZE");

struct Xtensa {
    static bool cas(Word* word, Word expected, Word desired) {
        compiler_barrier();
        XT_WSR_SCOMPARE1(expected);
        XT_S32C1I(desired, word, 0);
        compiler_barrier();
        // After a failure this may be ~expected rather than the word, so no caller gets to see it.
        return desired == expected;
    }

    static Word load(const Word* word) {
        compiler_barrier();
        if constexpr (has_release_sync) {
            const Word value = XT_L32AI(word, 0);
            compiler_barrier();
            return value;
        } else {
            const Word value = *static_cast<const volatile Word*>(word);
            // Pairs with the writer's cas() or store_release(): later accesses wait for this load.
            fence();
            return value;
        }
    }

    static void store(Word* word, Word value) { *static_cast<volatile Word*>(word) = value; }

    static void store_release(Word* word, Word value) {
        if constexpr (has_release_sync) {
            // S32RI waits for earlier accesses. Write-backs of data have had write_back()'s fence.
            compiler_barrier();
            XT_S32RI(value, word, 0);
        } else {
            // Pairs with the reader's cas() or load(): the store waits for earlier accesses.
            fence();
            store(word, value);
        }
    }

    static void writeback(const void* address) {
        for_each_part(address, [](void* part) { xthal_dcache_line_writeback(part); });
    }

    static void writeback_before_cas(const void* address) {
        writeback(address);
        // S32C1I waits for earlier accesses, but is not known to wait for write-backs.
        fence();
    }

    static void invalidate(const void* address) {
        for_each_part(address, [](void* part) { xthal_dcache_line_invalidate(part); });
    }

    static void fence() { __asm__ volatile("memw" ::: "memory"); }
    static void fence_after_cas() { fence(); }
    static constexpr bool coherent() { return XCHAL_DCACHE_SIZE == 0; }

    static void copy_in(Word* to, const void* from, size_t size) { copy_out(to, from, size); }

    // Volatile, or the compiler would call a memcpy() that the firmware may not have.
    static void copy_out(void* to, const void* from, size_t size) {
        for (size_t i = 0; i < size; ++i) {
            static_cast<volatile char*>(to)[i] = static_cast<const char*>(from)[i];
        }
    }

    static void pause() { __asm__ volatile("nop" ::: "memory"); }

private:
    static constexpr bool has_release_sync = XCHAL_HAVE_RELEASE_SYNC != 0;

    static void compiler_barrier() { __asm__ volatile("" ::: "memory"); }

    // One of the library's lines is one or more of the core's, or none if the core has no cache.
    template <class Action>
    static void for_each_part(const void* address, Action act) {
        compiler_barrier();
        if constexpr (XCHAL_DCACHE_SIZE != 0) {
            const uintptr_t line = reinterpret_cast<uintptr_t>(address) & ~(core::line_size - 1);
            for (size_t offset = 0; offset < core::line_size; offset += XCHAL_DCACHE_LINESIZE) {
                act(reinterpret_cast<void*>(line + offset));
            }
            compiler_barrier();
        }
    }
};

}  // namespace xmp::backend
