// The peer processes, and other set-up, that the crash tests share.
#pragma once

#include <doctest/doctest.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cerrno>

#include "linux/cores/open_segment.hpp"
#include "support/helpers.hpp"
#include "support/process.hpp"
#include "support/segment.hpp"

namespace test {

inline Process owner_of(xmp_mutex* mutex) {
    return having_called([=] { return xmp_mutex_lock(mutex); });
}

inline Process waiter_for(xmp_mutex* mutex) {
    return asleep_in([=] { return xmp_mutex_lock(mutex); });
}

inline Process member_of(xmp_barrier* barrier) {
    return having_called([=] { return xmp_barrier_join(barrier); });
}

inline Process waiter_at(xmp_barrier* barrier) {
    return asleep_in([=] { return xmp_barrier_wait(barrier); });
}

// It reports the wait's result once it has unlocked again.
inline Process waiter_on(xmp_cond* cond, xmp_mutex* mutex) {
    return asleep_in([=] {
        MUST_EQ(xmp_mutex_lock(mutex), 0);
        const int result = xmp_cond_wait(cond, mutex);
        MUST_EQ(xmp_mutex_unlock(mutex), 0);
        return result;
    });
}

// From now on the kernel says nothing when the calling thread ends.
inline void drop_robust_list() {
    static thread_local robust_list_head empty{{&empty.list}, 0, nullptr};
    MUST_EQ(syscall(SYS_set_robust_list, &empty, sizeof empty), 0);
}

// Closes every descriptor that leads to a regular file, as a daemon would. The channel to the
// parent stays.
inline void close_files() {
    for (int file = 3; file < 256; ++file) {
        if (struct stat found{}; fstat(file, &found) == 0 && S_ISREG(found.st_mode)) {
            close(file);
        }
    }
}

inline bool completes_a_round(xmp_barrier* barrier, int count) {
    return failures_among(count, [=](int) { MUST(xmp_barrier_wait(barrier) <= 0); }) == 0;
}

inline xmp::os::OpenSegment inspect(const Segment& segment) {
    const std::string name = std::string("/") + segment.name().c_str();
    return xmp::os::OpenSegment(xmp::os::SegmentFile::inspect(name, segment.name().path()), false);
}

inline xmp_segment_options small(uint32_t max_cores, const Machine& machine = native) {
    xmp_segment_options options = machine.options();
    options.max_cores = max_cores;
    options.size = 8192;
    return options;
}

// What opening gives; a segment that opens is closed again.
inline int try_open(const Name& name, const xmp_segment_options& options = native.options()) {
    xmp_segment* segment = nullptr;
    const int result = xmp_segment_open(&segment, name.c_str(), &options);
    return result != 0 ? result : xmp_segment_close(segment);
}

}  // namespace test
