#include "temporary_segment.hpp"

#include <unistd.h>

#include <cerrno>
#include <random>

#include "crew.hpp"
#include "program.hpp"

namespace program {

// Containers that share /dev/shm repeat each other's process ids, hence the random part.
TemporarySegment::TemporarySegment(const std::string& prefix, xmp_segment_options options)
    : name_(prefix + '.' + std::to_string(getpid()) + '.' +
            std::to_string(std::random_device()())) {
    defer_signals();
    options.flags |= XMP_SEGMENT_CREATE_ONLY;
    xmp_segment* segment = nullptr;
    const int error = xmp_segment_open(&segment, name_.c_str(), &options);
    if (error == EINVAL) {
        throw UsageError(xmp_last_error());
    }
    if (error != 0) {
        throw std::runtime_error(xmp_last_error());
    }
    xmp_segment_get_options(segment, &options_);
    xmp_segment_close(segment);
}

}  // namespace program
