// Characters and props that many of the library's tests share.
#pragma once

#include <doctest/doctest.h>
#include <sys/mman.h>

#include <chrono>
#include <fstream>
#include <string>
#include <thread>
#include <vector>

#include "support/process.hpp"
#include "support/segment.hpp"

// The call fails with this code, and its sentence has these words in it.
#define CHECK_REFUSED(call, code, words)                     \
    do {                                                     \
        CHECK((call) == (code));                             \
        CHECK(xmp_last_error() == doctest::Contains(words)); \
    } while (false)

namespace test {

inline constexpr uint64_t millisecond = 1'000'000;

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

template <class Body>
uint64_t nanoseconds_in(Body body) {
    const auto start = std::chrono::steady_clock::now();
    body();
    return static_cast<uint64_t>(
        std::chrono::nanoseconds(std::chrono::steady_clock::now() - start).count());
}

// Zeroed memory that children share and that no segment knows of.
template <class T>
class Mapped {
public:
    Mapped()
        : object_(static_cast<T*>(mmap(nullptr, sizeof(T), PROT_READ | PROT_WRITE,
                                       MAP_SHARED | MAP_ANONYMOUS, -1, 0))) {
        REQUIRE(object_ != MAP_FAILED);
    }
    Mapped(const Mapped&) = delete;
    Mapped& operator=(const Mapped&) = delete;
    ~Mapped() { munmap(object_, sizeof(T)); }

    T* get() const { return object_; }
    T* operator->() const { return object_; }

private:
    T* object_;
};

}  // namespace test
