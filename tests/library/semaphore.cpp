// The semaphore, plain and as a pool, on every machine.
#include <xmp/xmp.hpp>

#include "fixtures.hpp"

using namespace test;

TEST_SUITE_BEGIN("semaphore");

TEST_CASE("every post lets exactly one wait through") {
    const Segment segment(each_machine());
    xmp_semaphore* semaphore = segment.semaphore(0);
    CHECK(failures_among(6, [=](int index) {
              for (int i = 0; i < 1000; ++i) {
                  MUST_EQ(index < 3 ? xmp_semaphore_wait(semaphore) : xmp_semaphore_post(semaphore),
                          0);
              }
          }) == 0);
    CHECK(xmp_semaphore_value(semaphore) == 0);
    CHECK_REFUSED(xmp_semaphore_trywait(semaphore), EBUSY, "no permit");
    CHECK(xmp_semaphore_wait_for(semaphore, millisecond) == ETIMEDOUT);
}

TEST_CASE("a pool of one is a lock") {
    const Segment segment(each_machine());
    xmp_semaphore* pool = segment.semaphore(1, XMP_SEMAPHORE_UNDO);
    int* total = segment.data<int>();
    CHECK(failures_among(5, [=](int) {
              for (int i = 0; i < 500; ++i) {
                  MUST_EQ(xmp_semaphore_wait(pool), 0);
                  *total = fresh(total) + 1;
                  xmp_cache_writeback(total, sizeof *total);
                  MUST_EQ(xmp_semaphore_post(pool), 0);
              }
          }) == 0);
    CHECK(fresh(total) == 2500);
    CHECK_REFUSED(xmp_semaphore_post(pool), EPERM, "holds no permit");
}

TEST_CASE(
    "a dead core's permits come back to a pool exactly once, and never to a plain semaphore") {
    const Segment segment(each_machine());
    xmp_semaphore* pool = segment.semaphore(3, XMP_SEMAPHORE_UNDO, "pool");
    xmp_semaphore* plain = segment.semaphore(1);
    Process holder = having_called([=] {
        MUST_EQ(xmp_semaphore_wait(plain), 0);
        MUST_EQ(xmp_semaphore_wait(pool) + xmp_semaphore_wait(pool) + xmp_semaphore_wait(pool), 0);
        return xmp_semaphore_post(pool);
    });
    REQUIRE(xmp_semaphore_trywait(pool) == 0);
    const auto take = [=] { return xmp_semaphore_wait(pool); };
    Process waiters[] = {asleep_in(take), asleep_in(take)};
    holder.kill();
    CHECK(waiters[0].receive() + waiters[1].receive() == 0);
    CHECK(xmp_semaphore_trywait(pool) == EBUSY);
    waiters[0].kill();
    CHECK(xmp_semaphore_value(pool) == 1);
    CHECK(xmp_semaphore_value(plain) == 0);
}

TEST_CASE(
    "permits go to old waiters in order, past a stopped one, and only spare ones to a newcomer") {
    const Machine& machine = each_machine();
    const Segment segment(machine);
    xmp_semaphore* semaphore = segment.semaphore(0);
    const auto take = [=] { return xmp_semaphore_wait(semaphore); };
    Process stopped = asleep_in(take);
    stopped.stop();
    const Process waiters[] = {asleep_in(take), asleep_in(take), asleep_in(take)};
    usleep(2000);
    for (const Process& waiter : waiters) {
        REQUIRE(xmp_semaphore_post(semaphore) == 0);
        CHECK(xmp_semaphore_trywait(semaphore) == EBUSY);
        CHECK(waiter.receive() == 0);
    }
    stopped.resume();
    REQUIRE(xmp_semaphore_post(semaphore) + xmp_semaphore_post(semaphore) == 0);
    CHECK(xmp_semaphore_trywait(semaphore) == 0);
    CHECK(stopped.receive() == 0);
}

TEST_CASE("bad values and flags are refused, and only the creator's value counts") {
    const Segment segment;
    xmp_semaphore* found = nullptr;
    CHECK_REFUSED(xmp_segment_semaphore(segment.get(), "s", 1, 2, &found), EINVAL, "unknown flags");
    CHECK_REFUSED(xmp_segment_semaphore(segment.get(), "s", ~0U, 0, &found), ERANGE, "limit");
    xmp_semaphore* full = segment.semaphore(XMP_SEMAPHORE_VALUE_MAX);
    CHECK(xmp_semaphore_post(full) == EOVERFLOW);
    CHECK(xmp_semaphore_value(segment.semaphore(5)) == XMP_SEMAPHORE_VALUE_MAX);
    CHECK_REFUSED(xmp_segment_semaphore(segment.get(), "semaphore", 1, 1, &found), EEXIST, "flags");
    CHECK(xmp_semaphore_value(nullptr) == -1);
}

TEST_CASE("an embedded semaphore has the standard library's calls") {
    const Segment segment;
    xmp::segment opened(segment.name().c_str());
    const Mapped<xmp_semaphore> room;
    auto* semaphore = new (room.get()) xmp::semaphore(opened, 1);
    CHECK(semaphore->try_acquire());
    CHECK_FALSE(semaphore->try_acquire_for(std::chrono::milliseconds(1)));
    const Process waiter = asleep_in([=] { return semaphore->acquire(), 0; });
    semaphore->release(3);
    CHECK(waiter.receive() == 0);
    CHECK(semaphore->value() == 2);
}

TEST_SUITE_END();
