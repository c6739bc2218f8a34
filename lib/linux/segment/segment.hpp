// A segment as one process has it mapped.
#pragma once

#include <memory>

#include "arena_notes.hpp"
#include "segment_file.hpp"
#include "sim/cache.hpp"

namespace xmp::os {

struct Segment {
    // Without `simulate`, a tool reads system memory directly.
    Segment(SegmentFile opened, bool simulate)
        : file(std::move(opened)),
          header(file.header()),
          layout(header),
          region(file.map()),
          base(on_host<char>(0)) {
        if (simulate && header.cache != XMP_CACHE_COHERENT) {
            using Policy = sim::Cache::Policy;
            cache = std::make_unique<sim::Cache>(
                base, layout.total, layout.heap,
                header.cache == XMP_CACHE_WRITEBACK ? Policy::write_back : Policy::write_through,
                header.data_line != 0 ? header.data_line : line_size);
            base = cache->view();
        }
    }

    template <class T>
    T* at(uint64_t offset) const {
        return reinterpret_cast<T*>(base + offset);
    }

    // For the parts that belong to the operating system, which no simulated cache covers.
    template <class T>
    T* on_host(uint64_t offset) const {
        return reinterpret_cast<T*>(static_cast<char*>(region.get_address()) + offset);
    }

    Tenancy& tenancy() const { return *on_host<Tenancy>(Layout::tenancy); }
    Control* control() const { return at<Control>(Layout::control); }
    core::RosterTable roster() const { return {at<core::Seat>(layout.seats), layout.seat_count}; }
    Word tag(Kind kind) const { return tag_of(header.key, kind); }

    // Not less than `layout.total` if the address is outside the segment.
    uint64_t offset_of(const void* address) const {
        return reinterpret_cast<uintptr_t>(address) - reinterpret_cast<uintptr_t>(base);
    }

    // False if they start in the segment and end outside it.
    bool has_room_for(const void* address, uint64_t size) const {
        return has_room_at(offset_of(address), size);
    }

    bool has_room_on_host(const void* address, uint64_t size) const {
        const auto start = reinterpret_cast<uintptr_t>(region.get_address());
        return has_room_at(reinterpret_cast<uintptr_t>(address) - start, size);
    }

    bool has_room_at(uint64_t offset, uint64_t size) const {
        return offset >= layout.total || size <= layout.total - offset;
    }

    bool caches(const void* address) const { return cache && cache->covers(address); }

    SegmentFile file;
    const Header header;  // a checked copy, which no other process can change
    const Layout layout;
    const boost::interprocess::mapped_region region;
    std::unique_ptr<sim::Cache> cache;
    mutable ArenaNotes arenas;
    std::atomic<uint64_t> size_asked{0};  // the most that any open in this process asked for
    char* base;  // as the library and the program see it: through the cache, if there is one
};

// A backend that only reads, from system memory, and leaves a simulated cache as it is.
struct HostView {
    Word load(const Word* word) const {
        const uint64_t offset = segment.offset_of(word);
        const Word* real = offset < segment.layout.total ? segment.on_host<Word>(offset) : word;
        return __atomic_load_n(real, __ATOMIC_ACQUIRE);
    }
    static void invalidate(const void* /*line*/) {}

    const Segment& segment;
};

}  // namespace xmp::os
