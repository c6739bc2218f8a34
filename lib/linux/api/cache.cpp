// The C entry points for cache maintenance.
#include "cache.hpp"

#include "dispatch.hpp"

using namespace xmp;
using namespace xmp::os;

namespace {

void move_lines(sim::Cache& cache, sim::Actor& actor, const CacheCall& call) {
    cache.write_through();
    switch (call.what) {
        case Upkeep::write_back:
            cache.write_back_range(actor, call.address, call.size);
            // Pairs with the reader's acquire load: the news may travel by a plain store.
            return backend::Native::fence();
        case Upkeep::invalidate:
            return cache.invalidate_range(actor, call.address, call.size);
        case Upkeep::refetch:
            return cache.refetch_range(actor, call.address, call.size);
        case Upkeep::write_back_all:
            cache.write_back_all(actor);
            return backend::Native::fence();
        case Upkeep::invalidate_all:
            return cache.invalidate_all(actor);
    }
}

void maintain_all(Upkeep what, const void* caller) {
    catching([&] {
        std::vector<const void*> heaps;
        if (simulating) {
            const Locked locked;
            for (const Opened& entry : process().opened) {
                if (entry.segment->cache) {
                    heaps.push_back(entry.segment->at<char>(entry.segment->layout.heap));
                }
            }
        }
        for (const void* heap : heaps) {
            maintain({what, heap, 0, caller});
        }
        tell(&Observer::maintaining_nothing, CacheCall{what, nullptr, 0, caller});
        return 0;
    });
}

void switch_caches(bool on) {
    catching([&] {
        const Locked locked;
        process().caches_are_off = !on;
        process().for_each_cache([&](sim::Cache& cache) { cache.switch_to(on); });
        return 0;
    });
    tell(&Observer::switching, on);
}

}  // namespace

void os::maintain(const CacheCall& call) {
    catching([&] {
        LocalCore* core = threads::core_by_address(call.address);
        if (core == nullptr) {
            tell(&Observer::maintaining_nothing, call);
            return 0;
        }
        threads::offer_id(*core);
        const auto move = [&] { move_lines(*core->emulated.cache, core->emulated.actor, call); };
        if (observer != nullptr) {
            observer->maintaining(call, move);
        } else {
            move();
        }
        return 0;
    });
}

void xmp_cache_writeback(const void* address, size_t size) {
    write_back(address, size, XMP_CALLER);
}

void xmp_cache_invalidate(const void* address, size_t size) {
    invalidate(address, size, XMP_CALLER);
}

void xmp_cache_writeback_all(void) {
    maintain_all(Upkeep::write_back_all, XMP_CALLER);
}

void xmp_cache_invalidate_all(void) {
    maintain_all(Upkeep::invalidate_all, XMP_CALLER);
}

void* xmp_cache_bypass(const void* address) {
    catching([&] {
        if (const LocalCore* core = threads::core_by_address(address)) {
            core->emulated.cache->write_through();
            address = core->emulated.cache->in_memory(address);
        } else if (observer != nullptr) {
            address = observer->bypassing(address);
        }
        return 0;
    });
    return const_cast<void*>(address);
}

void* xmp_cache_cached(const void* address) {
    catching([&] {
        const Locked locked;
        process().for_each_cache([&](const sim::Cache& cache) { address = cache.cached(address); });
        return 0;
    });
    return observer != nullptr ? observer->caching(address) : const_cast<void*>(address);
}

void xmp_cache_disable(void) {
    maintain_all(Upkeep::write_back_all, XMP_CALLER);
    maintain_all(Upkeep::invalidate_all, XMP_CALLER);
    switch_caches(false);
}

void xmp_cache_enable(void) {
    maintain_all(Upkeep::invalidate_all, XMP_CALLER);
    switch_caches(true);
}

size_t xmp_cache_line_size(void) {
    size_t shortest = line_size;
    catching([&] {
        const Locked locked;
        process().for_each_cache(
            [&](const sim::Cache& cache) { shortest = std::min(shortest, cache.data_line()); });
        return 0;
    });
    return shortest;
}

void xmp_cache_stale_ok(const void* address, size_t size) {
    tell(&Observer::accepting_stale, address, size);
}
