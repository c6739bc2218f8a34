// Xtensa's synchronisation instructions, emulated on the host, through a simulated cache if there
// is one. Memory that the cache does not cover is uncached.
#pragma once

#include <algorithm>

#include "native.hpp"
#include "sim/cache.hpp"

namespace xmp::backend {

// What one emulated core has to itself.
struct EmulatedCore {
    sim::Actor actor;
    sim::Cache* cache = nullptr;
    Word scompare1 = 0;
};

class S32c1i {
public:
    explicit S32c1i(EmulatedCore* core) : core_(core) {}

    // The instructions.

    void wsr_scompare1(Word expected) const { core_->scompare1 = expected; }

    // Yields the old word; or, as some chips do, skips the store and yields ~SCOMPARE1.
    Word s32c1i(Word* word, Word value) const {
        constexpr uint64_t tries_per_skip = 16;
        const Word expected = core_->scompare1;
        Word old = expected;
        if (actor().random.one_in(tries_per_skip)) {
            complete();
            old = ~expected;
        } else if (cached(word)) {
            old = core_->cache->compare_and_swap(actor(), word, expected, value);
        } else {
            complete();
            __atomic_compare_exchange_n(word, &old, value, /*weak=*/false, __ATOMIC_SEQ_CST,
                                        __ATOMIC_SEQ_CST);
        }
        actor().count(&xmp_counters::s32c1i_tries);
        if (old != expected) {
            actor().count(&xmp_counters::s32c1i_failures);
        }
        return old;
    }

    void s32ri(Word* word, Word value) const {
        complete();
        __atomic_thread_fence(__ATOMIC_RELEASE);
        store(word, value);
    }

    void memw() const {
        complete();
        Native::fence();
    }

    // The backend.

    bool cas(Word* word, Word expected, Word desired) const {
        wsr_scompare1(expected);
        return s32c1i(word, desired) == expected;
    }

    Word load(const Word* word) const {
        return cached(word) ? core_->cache->load(actor(), word) : Native::load(word);
    }

    void store(Word* word, Word value) const {
        if (cached(word)) {
            core_->cache->store(actor(), word, value);
        } else {
            Native::store(word, value);
        }
    }

    // A chip has one form or the other. The seed picks each time, so every run tries both.
    void store_release(Word* word, Word value) const {
        if (actor().random.one_in(2)) {
            s32ri(word, value);
        } else {
            memw();
            store(word, value);
        }
    }

    void writeback(const void* line) const {
        if (cached(line)) {
            core_->cache->writeback(actor(), line);
        }
    }

    void writeback_before_cas(const void* line) const { writeback(line); }

    void invalidate(const void* line) const {
        if (cached(line)) {
            core_->cache->invalidate(actor(), line);
        }
    }

    void fence() const { memw(); }
    void fence_after_cas() const { memw(); }
    static constexpr bool coherent() { return false; }

    void copy_in(Word* to, const void* from, size_t size) const {
        for (size_t done = 0; done < size; done += sizeof(Word)) {
            Word word = 0;
            Native::copy_out(&word, static_cast<const char*>(from) + done,
                             std::min(size - done, sizeof word));
            store(to++, word);
        }
    }

    static void copy_out(void* to, const Word* from, size_t size) {
        Native::copy_out(to, from, size);
    }

    void pause() const {
        complete();
        Native::pause();
    }

private:
    sim::Actor& actor() const { return core_->actor; }

    bool cached(const void* address) const {
        return core_->cache != nullptr && core_->cache->covers(address);
    }

    void complete() const {
        if (core_->cache != nullptr) {
            core_->cache->complete();
        }
    }

    EmulatedCore* core_;
};

}  // namespace xmp::backend
