// The C entry points for cache maintenance.
#include "cache.hpp"

#include "dispatch.hpp"

using namespace xmp;
using namespace xmp::os;

namespace {

// Calls `operation(backend, size)` if a simulated cache covers the start of the range, with the
// size cut to that cache's end.
template <class Operation>
void on_cached_range(const void* address, size_t size, Operation operation) {
    catching([&] {
        if (LocalCore* core = threads::core_by_address(address)) {
            threads::offer_id(*core);
            const Segment& segment = *core->segment;
            const auto room = static_cast<size_t>(segment.at<char>(segment.layout.total) -
                                                  static_cast<const char*>(address));
            on_memory(*core, [&](auto memory) { operation(memory, std::min(size, room)); });
        }
        return 0;
    });
}

}  // namespace

void os::write_back_simulated(const void* address, size_t size, const void* caller) {
    tell(&Observer::writing_back, address, size, caller);
    on_cached_range(address, size,
                    [=](auto memory, size_t cut) { core::write_back(memory, address, cut); });
}

void os::invalidate_simulated(const void* address, size_t size, const void* caller) {
    on_cached_range(address, size,
                    [=](auto memory, size_t cut) { core::invalidate(memory, address, cut); });
    tell(&Observer::invalidated, address, size, caller);
}

void xmp_cache_writeback(const void* address, size_t size) {
    write_back(address, size, XMP_CALLER);
}

void xmp_cache_invalidate(const void* address, size_t size) {
    invalidate(address, size, XMP_CALLER);
}
