// Processes and set-up that many of the library's tests share.
#pragma once

#include <doctest/doctest.h>

#include <fstream>
#include <string>
#include <thread>
#include <vector>

#include "support/helpers.hpp"
#include "support/process.hpp"
#include "support/segment.hpp"

namespace test {

// A process that holds the mutex until it is sent a word.
class Holder : public Process {
public:
    explicit Holder(const Segment& segment, xmp_mutex* mutex)
        : Process([&](Channel& parent) {
              MUST_EQ(xmp_mutex_lock(mutex), 0);
              parent.send(xmp_core_id(segment.get()));
              parent.receive();
              MUST_EQ(xmp_mutex_unlock(mutex), 0);
          }),
          id(receive()) {}

    void release() {
        send();
        REQUIRE(join() == 0);
    }

    const int64_t id;
};

// Sleepers in a segment that is opened while this lives are woken by no timer.
struct NoTimer {
    NoTimer() { setenv("XMP_TEST_LOOK_MS", "3600000", 1); }
    NoTimer(const NoTimer&) = delete;
    NoTimer& operator=(const NoTimer&) = delete;
    ~NoTimer() { unsetenv("XMP_TEST_LOOK_MS"); }
};

// Adds to a counter, one locked step at a time. For children.
inline void add(xmp_mutex* mutex, int* total, int times) {
    for (int i = 0; i < times; ++i) {
        MUST_EQ(xmp_mutex_lock_data(mutex, total, sizeof *total), 0);
        ++*total;
        MUST_EQ(xmp_mutex_unlock_data(mutex, total, sizeof *total), 0);
    }
}

// Runs `body(index)` in `count` new threads, and waits for them. For children.
inline void in_threads(int count, const std::function<void(int index)>& body) {
    std::vector<std::jthread> threads;
    threads.reserve(static_cast<size_t>(count));
    for (int index = 0; index < count; ++index) {
        threads.emplace_back(body, index);
    }
}

}  // namespace test
