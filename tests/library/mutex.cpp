// The mutex among living processes, on every machine.
#include <sched.h>

#include <atomic>

#include "fixtures.hpp"

using namespace test;

TEST_SUITE_BEGIN("mutex");

TEST_CASE("processes that add under the mutex lose no update") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    auto* total = segment.data<int>();
    CHECK(failures_among(8, [&](int) { add(mutex, total, 5000); }) == 0);
    CHECK(fresh(total) == 8 * 5000);
}

TEST_CASE("64 processes count exactly, whichever call they lock with") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    auto* total = segment.data<int>();
    CHECK(failures_among(64, [&](int index) {
              for (int done = 0; done < 100;) {
                  const int result = index % 3 == 0   ? xmp_mutex_lock(mutex)
                                     : index % 3 == 1 ? xmp_mutex_trylock(mutex)
                                                      : xmp_mutex_lock_for(mutex, 200'000);
                  if (result != 0) {
                      MUST_EQ(result, index % 3 == 1 ? EBUSY : ETIMEDOUT);
                      sched_yield();
                      continue;
                  }
                  const int seen = fresh(total);
                  if (++done % 50 == 0) {
                      sched_yield();  // so that others meet a held mutex even on one CPU
                  }
                  *total = seen + 1;
                  MUST_EQ(xmp_mutex_unlock_data(mutex, total, sizeof *total), 0);
              }
          }) == 0);
    CHECK(fresh(total) == 64 * 100);
}

TEST_CASE("a free mutex is taken by every lock call, and cannot be unlocked") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    CHECK(xmp_mutex_owner(mutex) == -1);
    CHECK_REFUSED(xmp_mutex_unlock(mutex), EPERM, "does not hold");
    CHECK_REFUSED(xmp_mutex_consistent(mutex), EPERM, "does not hold");
    CHECK(in_child([&] {
              MUST_EQ(xmp_mutex_lock(mutex), 0);
              MUST_EQ(xmp_mutex_unlock(mutex), 0);
              for (int i = 0; i < 1000; ++i) {  // no spurious failure of S32C1I may show
                  MUST_EQ(xmp_mutex_trylock(mutex), 0);
                  MUST_EQ(xmp_mutex_unlock(mutex), 0);
                  MUST_EQ(xmp_mutex_lock_for(mutex, 0), 0);
                  MUST_EQ(xmp_mutex_unlock(mutex), 0);
              }
          }) == 0);
}

TEST_CASE("the owner cannot lock again, and keeps the mutex when it tries") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    CHECK(in_child([&] {
              MUST_EQ(xmp_mutex_lock(mutex), 0);
              MUST_EQ(xmp_mutex_lock(mutex), EDEADLK);
              MUST(last_error_says("already holds"));
              MUST_EQ(xmp_mutex_trylock(mutex), EBUSY);
              MUST_EQ(xmp_mutex_lock_for(mutex, 0), EDEADLK);
              MUST_EQ(xmp_mutex_lock_for(mutex, XMP_FOREVER), EDEADLK);
              MUST_EQ(xmp_mutex_consistent(mutex), EINVAL);
              MUST(last_error_says("no repair was due"));
              MUST_EQ(xmp_mutex_owner(mutex), xmp_core_id(segment.get()));
              MUST_EQ(xmp_mutex_unlock(mutex), 0);
              MUST_EQ(xmp_mutex_unlock(mutex), EPERM);
          }) == 0);
}

TEST_CASE("a living core's mutex is busy, and anyone can see whose it is") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    Holder holder(segment, mutex);
    CHECK_REFUSED(xmp_mutex_trylock(mutex), EBUSY, "is held");
    CHECK_REFUSED(xmp_mutex_lock_for(mutex, 0), ETIMEDOUT, "time ran out");
    CHECK_REFUSED(xmp_mutex_unlock(mutex), EPERM, "does not hold");
    CHECK(xmp_mutex_owner(mutex) == holder.id);
    holder.release();
    CHECK(xmp_mutex_owner(mutex) == -1);
}

TEST_CASE("a timed lock never gives up early, nor robs a stopped owner") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    Holder holder(segment, mutex);
    holder.stop();
    CHECK(in_child([&] {
              for (const uint64_t ns : {uint64_t{1}, millisecond / 10, 40 * millisecond}) {
                  MUST(nanoseconds_in([&] { MUST_EQ(xmp_mutex_lock_for(mutex, ns), ETIMEDOUT); }) >=
                       ns);
              }
          }) == 0);
    holder.resume();
    holder.release();
}

TEST_CASE("timeouts too long to add to the clock wait for the unlock") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    for (const uint64_t ns : {XMP_FOREVER, XMP_FOREVER - 1, uint64_t{INT64_MAX}}) {
        Holder holder(segment, mutex);
        Process waiter([&](Channel&) {
            MUST_EQ(xmp_mutex_lock_for(mutex, ns), 0);
            MUST_EQ(xmp_mutex_unlock(mutex), 0);
        });
        waiter.await_sleep();
        holder.release();
        CHECK(waiter.join() == 0);
    }
}

TEST_CASE("a waiter that times out leaves those behind it their turn") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    auto* total = segment.data<int>();
    Holder holder(segment, mutex);
    Process patient([&](Channel&) { add(mutex, total, 1); });
    patient.await_sleep();
    CHECK(in_child([&] { MUST_EQ(xmp_mutex_lock_for(mutex, 3 * millisecond), ETIMEDOUT); }) == 0);
    holder.release();
    CHECK(patient.join() == 0);
    CHECK(fresh(total) == 1);
}

TEST_CASE("the next owner may unmap a mutex while the last is still in its unlock") {
    struct Page {
        xmp_mutex mutex;
        std::atomic<int> users;
    };
    const Segment segment(each_machine());
    CHECK(in_child([&] {
              for (int round = 0; round < 150; ++round) {
                  auto* page =
                      static_cast<Page*>(mmap(nullptr, sizeof(Page), PROT_READ | PROT_WRITE,
                                              MAP_SHARED | MAP_ANONYMOUS, -1, 0));
                  MUST_EQ(xmp_mutex_init(&page->mutex, segment.get()), 0);
                  page->users = 3;
                  in_threads(3, [&](int) {
                      MUST_EQ(xmp_mutex_lock(&page->mutex), 0);
                      const bool last = --page->users == 0;
                      sched_yield();
                      MUST_EQ(xmp_mutex_unlock(&page->mutex), 0);
                      if (last) {
                          munmap(page, sizeof *page);
                      }
                  });
              }
          }) == 0);
}

TEST_CASE("one core holds many mutexes and frees them in any order") {
    const Segment segment(each_machine());
    auto* mutexes = static_cast<xmp_mutex*>(segment.bytes(100 * sizeof(xmp_mutex)));
    for (int i = 0; i < 100; ++i) {
        REQUIRE(xmp_mutex_init(&mutexes[i], segment.get()) == 0);
        REQUIRE(xmp_mutex_trylock(&mutexes[i]) == 0);
    }
    for (int i = 0; i < 100; ++i) {
        CHECK(xmp_mutex_unlock(&mutexes[i * 37 % 100]) == 0);
    }
}

TEST_CASE("each lock call takes a dead core's mutex, and is told until it is repaired") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    Holder(segment, mutex).kill();
    CHECK(xmp_mutex_owner(mutex) == -1);
    CHECK(xmp_mutex_unlock(mutex) == EPERM);
    CHECK_REFUSED(xmp_mutex_trylock(mutex), EOWNERDEAD, "owner died");
    REQUIRE(xmp_mutex_unlock(mutex) == 0);
    CHECK(xmp_mutex_unlock(mutex) == EPERM);
    CHECK(xmp_mutex_lock_for(mutex, 0) == EOWNERDEAD);
    REQUIRE(xmp_mutex_unlock(mutex) == 0);
    CHECK(in_child([&] {
              MUST_EQ(xmp_mutex_lock(mutex), EOWNERDEAD);
              MUST_EQ(xmp_mutex_consistent(mutex), 0);
              MUST_EQ(xmp_mutex_unlock(mutex), 0);
          }) == 0);
    CHECK(xmp_mutex_trylock(mutex) == 0);
}
