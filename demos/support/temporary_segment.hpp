// A segment that lasts for one run of a program.
#pragma once

#include <string>

#include <xmp/xmp.h>

namespace program {

// The library's default, and so the most workers that a demo can have.
inline constexpr uint32_t segment_cores = 1024;

// Creates a segment with a new name, and removes it at the end, Ctrl-C or not. It is left closed,
// so workers inherit nothing but the name, and the parent takes none of the core ids.
class TemporarySegment {
public:
    // Throws UsageError if the options, with the environment, describe no machine.
    TemporarySegment(const std::string& prefix, xmp_segment_options options);
    TemporarySegment(const TemporarySegment&) = delete;
    TemporarySegment& operator=(const TemporarySegment&) = delete;
    ~TemporarySegment() { xmp_segment_unlink(name_.c_str()); }

    const std::string& name() const { return name_; }
    const xmp_segment_options& options() const { return options_; }  // with no defaults left

private:
    std::string name_;
    xmp_segment_options options_ = XMP_SEGMENT_OPTIONS_INIT;
};

}  // namespace program
