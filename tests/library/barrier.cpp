// The barrier among living processes, on every machine.
#include <algorithm>
#include <atomic>

#include "fixtures.hpp"

using namespace test;

namespace {

struct XMP_LINE_ALIGNED Line {
    int value;
};

// Whether it was the serial core. For children.
bool passed(int result) {
    MUST(result == 0 || result == XMP_BARRIER_SERIAL);
    return result == XMP_BARRIER_SERIAL;
}

}  // namespace

TEST_SUITE_BEGIN("barrier");

TEST_CASE("after each round all see what all did before it, and one of them is serial") {
    const Segment segment(each_machine());
    for (const int count : {2, 3, 17}) {
        const std::string name = std::to_string(count);
        xmp_barrier* barrier = segment.barrier(static_cast<unsigned>(count), name.c_str());
        auto& lines = *segment.data<Line[2][17]>();
        constexpr int rounds = 100;
        const Mapped<std::atomic<int>[rounds]> serials;
        CHECK(failures_among(count, [&](int index) {
                  for (int round = 0; round < rounds; ++round) {
                      Line* row = lines[round % 2];
                      row[index].value = count * rounds + round;
                      xmp_cache_writeback(&row[index], sizeof(Line));
                      (*serials.get())[round] += passed(xmp_barrier_wait(barrier)) ? 1 : 0;
                      for (int other = 0; other < count; ++other) {
                          MUST_EQ(fresh(&row[other].value), count * rounds + round);
                      }
                  }
              }) == 0);
        CHECK(std::count(*serials.get(), *serials.get() + rounds, 1) == rounds);
    }
}

TEST_CASE("a barrier of one never waits") {
    const Segment segment(each_machine());
    xmp_barrier* barrier = segment.barrier(1);
    for (int round = 0; round < 100; ++round) {
        REQUIRE(xmp_barrier_wait_for(barrier, 0) == XMP_BARRIER_SERIAL);
    }
}

TEST_CASE("a wait that times out takes its arrival back") {
    const Segment segment(each_machine());
    xmp_barrier* barrier = segment.barrier(3);
    Process first([&](Channel& parent) { parent.send(xmp_barrier_wait(barrier)); });
    first.await_sleep();
    CHECK(in_child([&] {
              for (const uint64_t ns : {uint64_t{0}, uint64_t{1}, 5 * millisecond, uint64_t{0}}) {
                  MUST(nanoseconds_in(
                           [&] { MUST_EQ(xmp_barrier_wait_for(barrier, ns), ETIMEDOUT); }) >= ns);
              }
              MUST(last_error_says("time ran out"));
          }) == 0);
    CHECK_FALSE(first.has_news());

    Process other([&](Channel& parent) { parent.send(xmp_barrier_wait(barrier)); });
    other.await_sleep();
    CHECK(xmp_barrier_wait_for(barrier, 0) == XMP_BARRIER_SERIAL);
    CHECK(first.receive() == 0);
    CHECK(other.receive() == 0);
}

TEST_CASE("with more users than its count, some impatient, every round lets just that many by") {
    struct Tally {
        std::atomic<int> passes;
        std::atomic<int> serials;
    };
    const Segment segment(each_machine());
    xmp_barrier* barrier = segment.barrier(3);
    const Mapped<Tally> tally;
    CHECK(failures_among(7, [&](int index) {
              while (tally->serials < 300) {
                  const int result =
                      xmp_barrier_wait_for(barrier, index < 3 ? 20'000 : 5 * millisecond);
                  if (result != ETIMEDOUT) {
                      tally->serials += passed(result) ? 1 : 0;
                      ++tally->passes;
                  }
              }
          }) == 0);
    CHECK(tally->passes == 3 * tally->serials);
}

TEST_CASE("a waiter that is stopped while later rounds go by still passes its own") {
    const Segment segment(each_machine());
    xmp_barrier* barrier = segment.barrier(2);
    Process slow([&](Channel& parent) { parent.send(xmp_barrier_wait(barrier)); });
    slow.await_sleep();
    slow.stop();
    CHECK(xmp_barrier_wait_for(barrier, 0) == XMP_BARRIER_SERIAL);
    CHECK(failures_among(2, [&](int) {
              for (int round = 0; round < 63; ++round) {
                  passed(xmp_barrier_wait(barrier));
              }
          }) == 0);
    slow.resume();
    CHECK(slow.receive() == 0);
}

TEST_CASE("joining twice is joining once, and only a member can leave") {
    const Segment segment(each_machine());
    xmp_barrier* barrier = segment.barrier(2);
    CHECK_REFUSED(xmp_barrier_leave(barrier), EPERM, "has not joined");
    CHECK(xmp_barrier_join(barrier) == 0);
    CHECK(xmp_barrier_join(barrier) == 0);
    CHECK(xmp_barrier_wait_for(barrier, 0) == ETIMEDOUT);
    CHECK(xmp_barrier_leave(barrier) == 0);
    CHECK(xmp_barrier_leave(barrier) == EPERM);
}

TEST_CASE("a member that leaves, or closes the segment, breaks nothing") {
    const Segment segment(each_machine());
    xmp_barrier* barrier = segment.barrier(1);
    CHECK(failures_among(2, [&](int index) {
              MUST_EQ(xmp_barrier_join(barrier), 0);
              MUST_EQ(index == 0 ? xmp_barrier_leave(barrier) : xmp_segment_close(segment.get()),
                      0);
          }) == 0);
    CHECK(xmp_barrier_broken_by(barrier) == -1);
    CHECK(xmp_barrier_wait_for(barrier, 0) == XMP_BARRIER_SERIAL);
}

TEST_CASE("resetting a sound barrier keeps its arrivals") {
    const Segment segment(each_machine());
    xmp_barrier* barrier = segment.barrier(2);
    Process waiter([&](Channel& parent) { parent.send(xmp_barrier_wait(barrier)); });
    waiter.await_sleep();
    CHECK(xmp_barrier_reset(barrier) == 0);
    CHECK(xmp_barrier_wait_for(barrier, 0) == XMP_BARRIER_SERIAL);
    CHECK(waiter.receive() == 0);
}

TEST_CASE("a small segment has room for 1024 memberships, and a leave frees one") {
    xmp_segment_options options = each_machine().options();
    options.max_cores = 4;
    const Segment segment(options);
    auto* barriers = static_cast<xmp_barrier*>(segment.bytes(1025 * sizeof(xmp_barrier)));
    for (int i = 0; i <= 1024; ++i) {
        REQUIRE(xmp_barrier_init(&barriers[i], segment.get(), 2) == 0);
    }
    for (int i = 0; i < 1024; ++i) {
        REQUIRE(xmp_barrier_join(&barriers[i]) == 0);
    }
    CHECK_REFUSED(xmp_barrier_join(&barriers[1024]), ENOSPC, "max_cores");
    CHECK(xmp_barrier_leave(&barriers[7]) == 0);
    CHECK(xmp_barrier_join(&barriers[1024]) == 0);
}
