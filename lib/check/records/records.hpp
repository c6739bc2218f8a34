// What the checkers of a segment's processes share about the program's data.
#pragma once

#include <bitset>

#include "order.hpp"

namespace xmp::check {

using core::line_size;

// How a store reaches memory.
enum class Way : uint8_t {
    cached,
    polled,  // cached, and then seen by a core that nothing ordered after its write-back
    uncached,
    discarded,  // by an invalidate, so it never does
};

// A point after which another core may use this one's stores.
enum class Release : uint8_t { none, unlock, wait, signal, arrival, exit, handover };

// Who did something, and where in the program.
struct Origin {
    CacheId cache;
    int16_t core;  // -1 if it has no id
    Place site;    // 0 for nobody
};

// The last store to a byte.
struct Stamp {
    static constexpr Time time_mask = (Time{1} << 48) - 1;
    static constexpr CacheId cache_mask = Order::most_caches - 1;

    Time stored : 48;  // 0 for none
    CacheId cache : 11;
    Way way : 2;
    Release release : 3;  // the first that its thread made while the store was unwritten
    Time written : 48;    // when it left the cache, even if discarded; 0 for not yet
    int16_t core : 16;
    Place site;
    Place later_site;  // of that release, or of the invalidate that discarded it

    Origin origin() const { return {cache, core, site}; }
};
static_assert(sizeof(Stamp) == 24 && Stamp::cache_mask == (1 << 11) - 1);

// One line of the chip's cache. A stamp for each of its bytes follows.
struct Line {
    uint64_t offset;
    Place next;                       // in the list of all lines
    Stamp landed;                     // the latest store that has reached memory
    Origin last_atomic;               // that changed the line in a cache
    Origin poller;                    // who has long waited for an unwritten store,
    uint32_t polled_byte;             // and at which byte
    std::bitset<line_size> stale_ok;  // by xmp_cache_stale_ok()

    Stamp& operator[](size_t byte) { return reinterpret_cast<Stamp*>(this + 1)[byte]; }
};

}  // namespace xmp::check
