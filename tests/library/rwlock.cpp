// The reader-writer lock, on every machine.
#include <latch>

#include <xmp/xmp.hpp>

#include "fixtures.hpp"

using namespace test;

namespace {

Process reader_of(xmp_rwlock* lock) {
    return having_called([=] { return xmp_rwlock_rdlock(lock); });
}

}  // namespace

TEST_SUITE_BEGIN("rwlock");

TEST_CASE("readers see only whole updates, and no update is lost") {
    struct Pair {
        XMP_LINE_ALIGNED int first;
        XMP_LINE_ALIGNED int second;
    };
    const Segment segment(each_machine());
    CHECK(failures_among(5, [&](int) {
              xmp::segment opened(segment.name().c_str());
              const xmp::shared_guarded<Pair> pair(opened, "data");
              for (int i = 0; i < 2000; ++i) {
                  if (i % 4 == 0) {
                      const auto held = pair.lock();
                      held->second = ++held->first;
                  }
                  const auto held = pair.lock_shared();
                  MUST_EQ(held->first, held->second);
              }
          }) == 0);
    CHECK(fresh(segment.data<Pair>()).first == 2500);
}

TEST_CASE("each call gives the result in the header's table") {
    const Segment segment(each_machine());
    xmp_rwlock* lock = segment.rwlock();
    CHECK_REFUSED(xmp_rwlock_unlock(lock), EPERM, "does not hold reader-writer lock");
    REQUIRE(xmp_rwlock_tryrdlock(lock) + xmp_rwlock_rdlock_for(lock, 0) == 0);
    CHECK(xmp_rwlock_wrlock_for(lock, second) == EDEADLK);
    CHECK(xmp_rwlock_trywrlock(lock) == EBUSY);
    CHECK(xmp_rwlock_consistent(lock) == EPERM);
    CHECK(in_child([=] {
              MUST_EQ(xmp_rwlock_unlock(lock), EPERM);
              MUST_EQ(xmp_rwlock_wrlock_for(lock, 3 * millisecond), ETIMEDOUT);
              MUST_EQ(xmp_rwlock_tryrdlock(lock), 0);
          }) == 0);
    REQUIRE(xmp_rwlock_unlock(lock) + xmp_rwlock_unlock(lock) + xmp_rwlock_trywrlock(lock) == 0);
    CHECK(xmp_rwlock_rdlock_for(lock, second) == EDEADLK);
    CHECK(xmp_rwlock_wrlock_for(lock, second) == EDEADLK);
    CHECK(xmp_rwlock_consistent(lock) == EINVAL);
    CHECK(in_child([=] {
              MUST_EQ(xmp_rwlock_tryrdlock(lock), EBUSY);
              MUST_EQ(xmp_rwlock_rdlock_for(lock, 3 * millisecond), ETIMEDOUT);
          }) == 0);
    CHECK(xmp_rwlock_rdlock(reinterpret_cast<xmp_rwlock*>(segment.mutex())) == EINVAL);
}

TEST_CASE("a waiting writer keeps new readers out, but not one that reads already") {
    const Segment segment(each_machine());
    xmp_rwlock* lock = segment.rwlock();
    REQUIRE(xmp_rwlock_tryrdlock(lock) == 0);
    Process writer = asleep_in([=] { return xmp_rwlock_wrlock(lock) + xmp_rwlock_unlock(lock); });
    const Process reader = asleep_in([=] { return xmp_rwlock_rdlock(lock); });
    CHECK(xmp_rwlock_tryrdlock(lock) == 0);
    REQUIRE(xmp_rwlock_unlock(lock) + xmp_rwlock_unlock(lock) == 0);
    CHECK(writer.receive() == 0);
    CHECK(reader.receive() == 0);
}

TEST_CASE("a reader that has waited goes before a writer that locks again") {
    const Segment segment(each_machine());
    xmp_rwlock* lock = segment.rwlock();
    REQUIRE(xmp_rwlock_trywrlock(lock) == 0);
    const Process reader = asleep_in([=] { return xmp_rwlock_rdlock(lock); });
    usleep(2000);
    REQUIRE(xmp_rwlock_unlock(lock) == 0);
    CHECK(xmp_rwlock_wrlock_for(lock, 10 * millisecond) == ETIMEDOUT);
    CHECK(reader.receive() == 0);
}

TEST_CASE("the deaths of a reader and of a waiting writer are told to nobody") {
    const Segment segment(each_machine());
    xmp_rwlock* lock = segment.rwlock();
    Process reader = reader_of(lock);
    Process waiting = asleep_in([=] { return xmp_rwlock_wrlock(lock); });
    const Process next = asleep_in([=] { return xmp_rwlock_wrlock(lock); });
    waiting.kill();
    reader.kill();
    CHECK(next.receive() == 0);
}

TEST_CASE("after a writer's death even a reader is told, and holds the lock for writing") {
    const Segment segment(each_machine());
    xmp_rwlock* lock = segment.rwlock();
    Process writer = having_called([=] { return xmp_rwlock_wrlock(lock); });
    const pid_t pid = writer.pid();
    writer.kill();
    REQUIRE(xmp_rwlock_tryrdlock(lock) == EOWNERDEAD);
    CHECK(xmp_last_dead_pid() == pid);
    CHECK(in_child([=] { MUST_EQ(xmp_rwlock_tryrdlock(lock), EBUSY); }) == 0);
    REQUIRE(xmp_rwlock_unlock(lock) == 0);

    xmp::segment opened(segment.name().c_str());
    xmp::shared_mutex& mutex = opened.shared_mutex("rwlock");
    CHECK_THROWS_AS(mutex.try_lock_shared(), xmp::owner_died);
    int repairs = 0;
    REQUIRE(mutex.try_lock_shared([&] { ++repairs; }));
    const std::shared_lock held(mutex, std::adopt_lock);
    CHECK(repairs == 1);
    CHECK(in_child([&] { MUST(std::shared_lock(mutex, std::try_to_lock).owns_lock()); }) == 0);
}

TEST_CASE("one core reads hundreds of locks, and readers past the limit wait for a place") {
    const Segment segment;
    CHECK(in_child([&] {
              for (int i = 0; i < 200; ++i) {
                  MUST_EQ(xmp_rwlock_rdlock(segment.rwlock(std::to_string(i).c_str())), 0);
              }
              xmp_rwlock* lock = segment.rwlock();
              std::latch full(XMP_HOLDERS_MAX);
              std::latch dismissed(1);
              const std::jthread crowd(in_threads, XMP_HOLDERS_MAX, [&](int) {
                  MUST_EQ(xmp_rwlock_rdlock(lock), 0);
                  full.count_down();
                  dismissed.wait();
              });
              full.wait();
              MUST_EQ(xmp_rwlock_rdlock_for(lock, millisecond), ETIMEDOUT);
              dismissed.count_down();
              MUST_EQ(xmp_rwlock_rdlock(lock), 0);
          }) == 0);
}

TEST_CASE("holds past the limit are refused" * doctest::skip(SANITIZED)) {
    const Segment segment;
    xmp_rwlock* lock = segment.rwlock();
    int failures = 0;
    for (int i = 0; i < XMP_HOLDS_MAX; ++i) {
        failures |= xmp_rwlock_tryrdlock(lock);
    }
    CHECK(failures == 0);
    CHECK_REFUSED(xmp_rwlock_tryrdlock(lock), EAGAIN, "as many times");
}

TEST_SUITE_END();
