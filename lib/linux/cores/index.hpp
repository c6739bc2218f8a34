// The open segments, for a signal handler: finding one takes no lock and no memory.
#pragma once

#include "open_segment.hpp"

namespace xmp::os::index {

// These two need the process locked.
void add(const OpenSegment& segment);
void remove(const OpenSegment& segment);

// The segment whose simulated cache covers the address, or else the one with that key; null if
// there is none. Any other segment may be opened or closed meanwhile.
const OpenSegment* find(const void* address, Word key);

}  // namespace xmp::os::index
