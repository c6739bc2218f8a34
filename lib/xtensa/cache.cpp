// The C entry points for the whole data cache. The port supplies xmp_cache_bypass().
#include <xmp/xmp.h>

#include "backend/xtensa.hpp"

using xmp::backend::Xtensa;

void xmp_cache_writeback_all() {
    if constexpr (!Xtensa::coherent()) {
        xthal_dcache_all_writeback();
    }
    // Pairs with the reader's acquire load: the news may travel by a plain store.
    Xtensa::fence();
}

void xmp_cache_invalidate_all() {
    if constexpr (!Xtensa::coherent()) {
        xthal_dcache_all_invalidate();
    }
}

// No checker runs on the chip.
void xmp_cache_stale_ok(const void* /*address*/, size_t /*size*/) {}
