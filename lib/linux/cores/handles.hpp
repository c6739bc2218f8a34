// The segments that this process has open. Opening one twice gives one handle.
#pragma once

#include <string>

#include "open_segment.hpp"

namespace xmp::os::handles {

OpenSegment& open(const std::string& name, const xmp_segment_options& options);
OpenSegment& adopt(int descriptor, const xmp_segment_options& options);
void close(const xmp_segment* handle);
void unlink(const std::string& name);
void unlink_unused(const std::string& name);

}  // namespace xmp::os::handles
