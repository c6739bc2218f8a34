// More threads than a reader-writer lock or a pool has places for.
#include <atomic>
#include <latch>
#include <span>

#include "fixtures.hpp"

using namespace test;

TEST_SUITE_BEGIN("crowds");

namespace {

xmp_segment_options roomy() {
    xmp_segment_options options = native.options();
    options.max_cores = 4096;
    return options;
}

// Runs `turn` in each of that many threads, again and again, until each has had three turns and
// `meanwhile` has returned. For children.
void keep_busy(int threads, const std::function<void()>& turn,
               const std::function<void()>& meanwhile) {
    std::latch served(threads);
    std::atomic<bool> over = false;
    const std::jthread crowd(in_threads, threads, [&](int) {
        for (int turns = 1; !over; ++turns) {
            turn();
            if (turns == 3) {
                served.count_down();
            }
        }
    });
    served.wait();
    meanwhile();
    over = true;
}

constexpr int crowds[] = {XMP_HOLDERS_MAX + 50, SANITIZED ? 400 : 10 * XMP_HOLDERS_MAX};

}  // namespace

TEST_CASE("among more readers than places, every reader and a writer get their turns") {
    for (const int readers : crowds) {
        const Segment segment(roomy());
        xmp_rwlock* lock = segment.rwlock();
        CHECK(in_child([=] {
                  const auto read = [=] {
                      MUST_EQ(xmp_rwlock_rdlock(lock) + usleep(10'000), 0);
                      MUST_EQ(xmp_rwlock_unlock(lock), 0);
                  };
                  keep_busy(readers, read, [=] {
                      for (int turn = 0; turn < 3; ++turn) {
                          MUST_EQ(xmp_rwlock_wrlock(lock), 0);
                          MUST_EQ(xmp_rwlock_unlock(lock) + usleep(50'000), 0);
                      }
                  });
              }) == 0);
    }
}

TEST_CASE("among more takers than places, every one gets permits, whichever runs out first") {
    for (const int takers : crowds) {
        for (const unsigned permits : {260U, 600U}) {
            const Segment segment(roomy());
            xmp_semaphore* pool = segment.semaphore(permits, XMP_SEMAPHORE_UNDO);
            CHECK(in_child([=] {
                      std::atomic<unsigned> out = 0;
                      const auto borrow = [&] {
                          MUST_EQ(xmp_semaphore_wait(pool), 0);
                          const unsigned held = xmp_semaphore_trywait(pool) == 0 ? 2 : 1;
                          MUST((out += held) <= permits && usleep(10'000) == 0);
                          for (unsigned left = held; left > 0; --left) {
                              --out;
                              MUST_EQ(xmp_semaphore_post(pool), 0);
                          }
                      };
                      keep_busy(takers, borrow, [] {});
                  }) == 0);
            CHECK(xmp_semaphore_value(pool) == static_cast<int>(permits));
        }
    }
}

TEST_CASE("a holder gets the spare permits while others wait for places, and they go in turn") {
    const Segment segment(each_machine());
    xmp_semaphore* pool = segment.semaphore(XMP_HOLDERS_MAX + 4, XMP_SEMAPHORE_UNDO);
    REQUIRE(xmp_semaphore_trywait(pool) == 0);
    Process holders = having_called([=] {
        static std::latch seated(XMP_HOLDERS_MAX - 1);
        std::thread(in_threads, XMP_HOLDERS_MAX - 1, [=](int) {
            MUST_EQ(xmp_semaphore_wait(pool), 0);
            seated.count_down();
            stay_alive();
        }).detach();
        seated.wait();
        return 0;
    });
    const auto take = [=] { return xmp_semaphore_wait(pool); };
    const Process placeless[] = {asleep_in(take), asleep_in(take), asleep_in(take), asleep_in(take),
                                 asleep_in(take)};
    usleep(2000);
    for (int permit = 0; permit < 4; ++permit) {
        REQUIRE(xmp_semaphore_trywait(pool) == 0);
    }
    CHECK(xmp_semaphore_trywait(pool) == EBUSY);
    for (int permit = 0; permit < 5; ++permit) {
        REQUIRE(xmp_semaphore_post(pool) == 0);
    }
    CHECK(xmp_semaphore_trywait(pool) == EBUSY);
    CHECK(placeless[0].receive() == 0);
    holders.kill();
    for (const Process& waiter : std::span(placeless).subspan(1)) {
        CHECK(waiter.receive() == 0);
    }
}

TEST_SUITE_END();
