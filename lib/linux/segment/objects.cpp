#include "objects.hpp"

#include <cinttypes>

namespace xmp::os {
namespace {

void check_range(const char* what, uint64_t value, uint64_t least, uint64_t most) {
    if (value < least) {
        fail(EINVAL, "%s must be at least %" PRIu64, what, least);
    }
    if (value > most) {
        fail(ERANGE, "%s of %" PRIu64 " is over the limit of %" PRIu64, what, value, most);
    }
}

}  // namespace

void Shape::check(const Segment& segment) const {
    if (kind == Kind::barrier) {
        check_range("a barrier's count", count, 1, XMP_BARRIER_COUNT_MAX);
        if (count > segment.header.max_cores) {
            fail(ERANGE,
                 "a barrier's count of %u can never be reached: segment %s has max_cores %u", count,
                 in_quotes(segment.file.name()).c_str(), segment.header.max_cores);
        }
    } else if (kind == Kind::semaphore) {
        if ((count & ~XMP_SEMAPHORE_UNDO) != 0) {
            fail(EINVAL, "the semaphore has unknown flags %#x", count & ~XMP_SEMAPHORE_UNDO);
        }
        check_range("a semaphore's value", extra, 0, XMP_SEMAPHORE_VALUE_MAX);
    } else if (kind == Kind::queue) {
        check_range("a queue's capacity", count, 1, XMP_QUEUE_CAPACITY_MAX);
        check_range("a queue's message size", extra, 1, XMP_QUEUE_MESSAGE_MAX);
    } else if (kind == Kind::arena) {
        check_range("an arena's size", size, XMP_ARENA_SIZE_MIN, XMP_ARENA_SIZE_MAX);
    }
    check_range("a data block's size", size, 1, UINT64_MAX);
    if (size > std::min<uint64_t>(XMP_SIZE_MAX, PTRDIFF_MAX)) {
        fail(EOVERFLOW, "a %s of %" PRIu64 " bytes is larger than any segment", name_of(kind),
             size);
    }
}

}  // namespace xmp::os
