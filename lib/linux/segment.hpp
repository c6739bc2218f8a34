// A segment as one process has it mapped.
#pragma once

#include <memory>

#include "core_table.hpp"
#include "segment_file.hpp"
#include "sim/cache.hpp"
#include "spinner.hpp"

// The C interface's handle.
struct xmp_segment {};

namespace xmp::os {

struct Segment : xmp_segment {
    // Without `simulate`, a tool reads system memory directly.
    explicit Segment(SegmentFile opened, bool simulate = true)
        : file(std::move(opened)),
          header(file.header()),
          layout(header),
          region(file.map()),
          cores(region.get_address(), header.max_cores, file.descriptor()),
          base(static_cast<char*>(region.get_address())) {
        if (simulate && header.cache != XMP_CACHE_COHERENT) {
            using Policy = sim::Cache::Policy;
            cache = std::make_unique<sim::Cache>(
                base, layout.total, layout.heap,
                header.cache == XMP_CACHE_WRITEBACK ? Policy::write_back : Policy::write_through);
            base = cache->view();
        }
    }

    template <class T>
    T* at(uint64_t offset) const {
        return reinterpret_cast<T*>(base + offset);
    }

    // It belongs to the host, like the slots, so it is not behind the cache.
    YieldBan* yield_ban() const {
        return reinterpret_cast<YieldBan*>(static_cast<char*>(region.get_address()) +
                                           Layout::yield_ban);
    }

    Control* control() const { return at<Control>(Layout::control); }
    core::RosterTable roster() const { return {at<core::Seat>(layout.seats), layout.seat_count}; }
    Word tag(Kind kind) const { return tag_of(header.key, kind); }
    bool caches(const void* address) const { return cache && cache->covers(address); }

    const SegmentFile file;
    const Header header;  // a checked copy, which no other process can change
    const Layout layout;
    const boost::interprocess::mapped_region region;
    const CoreTable cores;
    std::unique_ptr<sim::Cache> cache;
    char* base;  // as the library and the program see it: through the cache, if there is one
};

}  // namespace xmp::os
