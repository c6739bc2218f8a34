// A mapped segment together with its cores. The C interface's handle points at one.
#pragma once

#include "core_table.hpp"

struct xmp_segment {};

namespace xmp::os {

struct OpenSegment : xmp_segment, Segment {
    explicit OpenSegment(SegmentFile opened, bool simulate = true)
        : Segment(std::move(opened), simulate), cores(*this) {}

    const CoreTable cores;
    uint64_t time_between_looks = 0;
};

}  // namespace xmp::os
