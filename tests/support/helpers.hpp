// Small things that tests of every kind use.
#pragma once

#include <doctest/doctest.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <unistd.h>

#include <chrono>
#include <csignal>
#include <cstdint>

#include "process.hpp"

// The call fails with this code, and its sentence has these words in it.
#define CHECK_REFUSED(call, code, words)                     \
    do {                                                     \
        CHECK((call) == (code));                             \
        CHECK(xmp_last_error() == doctest::Contains(words)); \
    } while (false)

namespace test {

inline constexpr uint64_t millisecond = 1'000'000;

inline constexpr uint64_t second = 1000 * millisecond;

// Interrupts the calling child 5,000 times a second, without SA_RESTART.
inline void start_signal_storm(void (*handler)(int) = [](int) {}) {
    struct sigaction action {};
    action.sa_handler = handler;
    sigaction(SIGALRM, &action, nullptr);
    const itimerval often{{0, 200}, {0, 200}};
    setitimer(ITIMER_REAL, &often, nullptr);
}

[[noreturn]] inline void stay_alive() {
    for (;;) {
        pause();
    }
}

// Makes a call, reports its result, and stays alive.
template <class Call>
Process caller(Call call) {
    return Process([&](Channel& parent) {
        parent.send(call());
        stay_alive();
    });
}

// Returns once the call has given 0.
template <class Call>
Process having_called(Call call) {
    Process process = caller(call);
    REQUIRE(process.receive() == 0);
    return process;
}

// Returns once the call sleeps.
template <class Call>
Process asleep_in(Call call) {
    Process process = caller(std::move(call));
    process.await_sleep();
    return process;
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
