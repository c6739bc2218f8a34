// The mutex among living processes, on every machine.
#include <doctest/doctest.h>

#include "support/process.hpp"
#include "support/segment.hpp"

using namespace test;

TEST_SUITE_BEGIN("mutex");

TEST_CASE("processes that add under the mutex lose no update") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    auto* total = segment.data<int>();
    constexpr int processes = 8;
    constexpr int additions = 20'000;

    CHECK(failures_among(processes, [&](int) {
              for (int i = 0; i < additions; ++i) {
                  MUST_EQ(xmp_mutex_lock_data(mutex, total, sizeof *total), 0);
                  ++*total;
                  MUST_EQ(xmp_mutex_unlock_data(mutex, total, sizeof *total), 0);
              }
          }) == 0);
    CHECK(fresh(total) == processes * additions);
}

TEST_CASE("a killed owner's mutex goes to the next waiter") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    Process owner([&](Channel& parent) {
        parent.send(xmp_mutex_lock(mutex));
        parent.receive();
    });
    REQUIRE(owner.receive() == 0);
    Process waiter([&](Channel& parent) { parent.send(xmp_mutex_lock(mutex)); });
    waiter.await_sleep();

    owner.kill();
    CHECK(waiter.receive() == EOWNERDEAD);
}
