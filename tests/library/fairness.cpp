// The hand-off to a waiter who has been passed over. These tests read the mutex's word, so that
// they can wait for its flags and need not guess at times.
#include <sched.h>

#include "core/mutex.hpp"
#include "story.hpp"

using namespace test;
using xmp::core::MutexState;

namespace {

uint32_t word_of(const xmp_mutex* mutex) {
    return fresh(&reinterpret_cast<const MutexState*>(mutex)->word);
}

// Leaves the mutex free, and kept for a waiter that has been stopped.
Process keep_for_waiter(const Segment& segment, xmp_mutex* mutex, int* served) {
    Holder holder(segment, mutex);
    Process waiter([&](Channel&) { add(mutex, served, 1); });
    REQUIRE(in_child([&] {
                while ((word_of(mutex) & MutexState::starving) == 0) {
                    sched_yield();
                }
            }) == 0);
    waiter.stop();
    holder.release();
    return waiter;
}

}  // namespace

TEST_SUITE_BEGIN("fairness");

TEST_CASE("the next unlock keeps the mutex for a waiter who has been passed over") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    auto* served = segment.data<int>();
    Process waiter = keep_for_waiter(segment, mutex, served);
    CHECK(xmp_mutex_owner(mutex) == -1);
    CHECK((word_of(mutex) & MutexState::starving) != 0);

    waiter.resume();
    CHECK(waiter.join() == 0);
    CHECK(word_of(mutex) == 0);
}

TEST_CASE("a newcomer stands back from a kept mutex, but not for ever if its heir is stopped") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    auto* served = segment.data<int>();
    Process waiter = keep_for_waiter(segment, mutex, served);
    CHECK(in_child([&] {
              MUST(xmp_core_id(segment.get()) >= 0);
              MUST(nanoseconds_in([&] { add(mutex, served, 1); }) >= millisecond / 4);
          }) == 0);
    waiter.resume();
    CHECK(waiter.join() == 0);
    CHECK(fresh(served) == 2);
}

TEST_CASE("trylock, and a timed lock at its deadline, take a kept mutex") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    for (const bool timed : {false, true}) {
        Process waiter = keep_for_waiter(segment, mutex, segment.data<int>());
        REQUIRE((timed ? xmp_mutex_lock_for(mutex, 1) : xmp_mutex_trylock(mutex)) == 0);
        REQUIRE(xmp_mutex_unlock(mutex) == 0);
        waiter.resume();
        CHECK(waiter.join() == 0);
    }
}

TEST_CASE("a waiter is served though three others lock again the moment they unlock") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    auto* served = segment.data<int>();
    CHECK(failures_among(4, [&](int index) {
              if (index == 0) {
                  add(mutex, served, 5);
              }
              for (bool done = index == 0; !done;) {
                  MUST_EQ(xmp_mutex_lock(mutex), 0);
                  done = fresh(served) == 5;
                  sched_yield();
                  MUST_EQ(xmp_mutex_unlock(mutex), 0);
              }
          }) == 0);
}
