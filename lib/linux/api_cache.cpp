// The C entry points for cache maintenance.
#include "dispatch.hpp"

using namespace xmp;
using namespace xmp::os;

namespace {

// Calls `operation(backend, size)` if a simulated cache covers the start of the range, with the
// size cut to that cache's end.
template <class Operation>
[[gnu::noinline]] void on_cached_range(const void* address, size_t size, Operation operation) {
    catching([&] {
        if (LocalCore* core = registry::core_by_address(address)) {
            registry::offer_id(*core);
            const Segment& segment = *core->segment;
            const auto room = static_cast<size_t>(segment.at<char>(segment.layout.total) -
                                                  static_cast<const char*>(address));
            on_backend(*core, [&](auto memory, auto) { operation(memory, std::min(size, room)); });
        }
        return 0;
    });
}

}  // namespace

void xmp_cache_writeback(const void* address, size_t size) {
    if (registry::simulating) {
        on_cached_range(address, size,
                        [=](auto memory, size_t cut) { core::write_back(memory, address, cut); });
    }
}

void xmp_cache_invalidate(const void* address, size_t size) {
    if (registry::simulating) {
        on_cached_range(address, size,
                        [=](auto memory, size_t cut) { core::invalidate(memory, address, cut); });
    }
}

int xmp_mutex_lock_data(xmp_mutex* mutex, const void* data, size_t size) {
    const int result = xmp_mutex_lock(mutex);
    if (result == 0 || result == EOWNERDEAD) {
        xmp_cache_invalidate(data, size);
    }
    return result;
}

int xmp_mutex_unlock_data(xmp_mutex* mutex, const void* data, size_t size) {
    xmp_cache_writeback(data, size);
    return xmp_mutex_unlock(mutex);
}
