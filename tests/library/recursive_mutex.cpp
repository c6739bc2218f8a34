// The recursive mutex, on every machine.
#include <xmp/xmp.hpp>

#include "fixtures.hpp"

using namespace test;

TEST_SUITE_BEGIN("recursive-mutex");

TEST_CASE("a recursive mutex is free only after as many unlocks as locks") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.recursive_mutex();
    REQUIRE(xmp_mutex_trylock(mutex) + xmp_mutex_lock_for(mutex, 0) + xmp_mutex_trylock(mutex) ==
            0);
    for (int holds = 3; holds > 0; --holds) {
        CHECK(in_child([=] {
                  MUST_EQ(xmp_mutex_unlock(mutex), EPERM);
                  MUST_EQ(xmp_mutex_trylock(mutex), EBUSY);
              }) == 0);
        REQUIRE(xmp_mutex_unlock(mutex) == 0);
    }
    CHECK(xmp_mutex_unlock(mutex) == EPERM);
    CHECK_REFUSED(xmp_segment_mutex(segment.get(), "recursive", &mutex), EEXIST, "recursive mutex");
}

TEST_CASE("whoever takes a recursive mutex from a dead owner holds it once") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.recursive_mutex();
    having_called([=] { return xmp_mutex_lock(mutex) + xmp_mutex_lock(mutex); }).kill();
    xmp::segment opened(segment.name().c_str());
    xmp::recursive_mutex& same = opened.recursive_mutex("recursive");
    REQUIRE(same.try_lock([&] { const std::scoped_lock again(same); }));
    same.unlock();
    CHECK(xmp_mutex_owner(mutex) == -1);
}

TEST_CASE("a wait on a condition gives up every hold of a recursive mutex, and takes them again") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.recursive_mutex();
    xmp_cond* cond = segment.cond();
    const Process waiter = asleep_in([=] {
        MUST_EQ(xmp_mutex_lock(mutex) + xmp_mutex_lock(mutex) + xmp_cond_wait(cond, mutex), 0);
        MUST_EQ(xmp_mutex_unlock(mutex) + xmp_mutex_unlock(mutex), 0);
        return xmp_mutex_unlock(mutex);
    });
    REQUIRE(xmp_mutex_trylock(mutex) + xmp_cond_signal(cond) + xmp_mutex_unlock(mutex) == 0);
    CHECK(waiter.receive() == EPERM);
}

TEST_CASE("holds past the limit are refused" * doctest::skip(SANITIZED)) {
    const Segment segment;
    xmp_mutex* mutex = segment.recursive_mutex();
    int failures = 0;
    for (int i = 0; i < XMP_HOLDS_MAX; ++i) {
        failures |= xmp_mutex_trylock(mutex);
    }
    CHECK(failures == 0);
    CHECK_REFUSED(xmp_mutex_trylock(mutex), EAGAIN, "as many times");
}

TEST_SUITE_END();
