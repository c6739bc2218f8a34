#include "segment.hpp"

#include <doctest/doctest.h>
#include <sys/mman.h>
#include <unistd.h>

#include <random>
#include <stdexcept>

namespace test {
namespace {

void require(int result) {
    if (result != 0) {
        throw std::runtime_error(xmp_last_error());
    }
}

}  // namespace

const Machine& each_machine() {
    const Machine* chosen = &native;
    for (const Machine* machine : {&native, &s32c1i, &writeback, &writethrough}) {
        SUBCASE(machine->name) {
            chosen = machine;
        }
    }
    return *chosen;
}

Name::Name()
    : text_("xmp-test-" + std::to_string(getpid()) + "-" + std::to_string(std::random_device()())) {
}

Name::~Name() {
    shm_unlink(c_str());
}

Segment::Segment(const xmp_segment_options& options) {
    require(xmp_segment_open(&handle_, name_.c_str(), &options));
}

Segment::~Segment() {
    xmp_segment_close(handle_);
}

xmp_mutex* Segment::mutex(const char* name) const {
    xmp_mutex* found = nullptr;
    require(xmp_segment_mutex(handle_, name, &found));
    return found;
}

xmp_barrier* Segment::barrier(unsigned count, const char* name) const {
    xmp_barrier* found = nullptr;
    require(xmp_segment_barrier(handle_, name, count, &found));
    return found;
}

xmp_cond* Segment::cond(const char* name) const {
    xmp_cond* found = nullptr;
    require(xmp_segment_cond(handle_, name, &found));
    return found;
}

xmp_mutex* Segment::recursive_mutex(const char* name) const {
    xmp_mutex* found = nullptr;
    require(xmp_segment_recursive_mutex(handle_, name, &found));
    return found;
}

xmp_rwlock* Segment::rwlock(const char* name) const {
    xmp_rwlock* found = nullptr;
    require(xmp_segment_rwlock(handle_, name, &found));
    return found;
}

xmp_semaphore* Segment::semaphore(unsigned value, unsigned flags, const char* name) const {
    xmp_semaphore* found = nullptr;
    require(xmp_segment_semaphore(handle_, name, value, flags, &found));
    return found;
}

xmp_queue* Segment::queue(unsigned capacity, size_t message_size, const char* name) const {
    xmp_queue* found = nullptr;
    require(xmp_segment_queue(handle_, name, capacity, message_size, &found));
    return found;
}

void* Segment::bytes(size_t size, const char* name) const {
    void* found = nullptr;
    require(xmp_segment_data(handle_, name, size, &found));
    return found;
}

bool last_error_says(const std::string& words) {
    return std::string(xmp_last_error()).find(words) != std::string::npos;
}

}  // namespace test
