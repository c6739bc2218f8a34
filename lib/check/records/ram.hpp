// The memory that one checker judges: a segment's heap, or all that the process has to itself.
#pragma once

#include "linux/segment/segment.hpp"

namespace xmp::check {

struct Ram {
    explicit Ram(const os::Segment& its_segment)
        : segment(&its_segment),
          line_size(its_segment.cache->data_line()),
          writes_through(its_segment.header.cache == XMP_CACHE_WRITETHROUGH) {}

    Ram(size_t its_line_size, bool its_writes_through)
        : line_size(its_line_size), writes_through(its_writes_through) {}

    // Calls a member of the simulated cache, if there is one, on the line at that offset.
    void on_line(void (sim::Cache::*member)(const void*), size_t offset) const {
        if (segment != nullptr) {
            (*segment->cache.*member)(segment->at<char>(segment->layout.heap + offset));
        }
    }

    void write_through() const {
        if (segment != nullptr) {
            segment->cache->write_through();
        }
    }

    const os::Segment* segment = nullptr;  // without one, an offset is an address
    size_t line_size;
    bool writes_through;
};

}  // namespace xmp::check
