// Deaths at every point of the calls on segments, locks, barriers, semaphores and queues.
#if defined(__x86_64__) || defined(__aarch64__)

#include <latch>
#include <optional>
#include <thread>

#include "homes.hpp"
#include "trial.hpp"

using namespace test;

TEST_SUITE_BEGIN("stepping");

TEST_CASE("killed while creating the segment") {
    at_every_point([](Trial& trial) {
        const Name name;
        trial.calls_only = true;
        xmp_segment_options options = native.options();
        options.mode = 0666;
        trial.kill_during([&] { MUST_EQ(try_open(name, options), 0); });
        struct stat file {};
        CHECK((stat(name.path().c_str(), &file) != 0 || file.st_size == 0 ||
               (file.st_mode & 0777) == 0666));
        CHECK(in_child([&] {
                  xmp_segment* segment = nullptr;
                  void* data = nullptr;
                  MUST_EQ(xmp_segment_open(&segment, name.c_str(), nullptr), 0);
                  MUST_EQ(xmp_segment_data(segment, "all of it", 1 << 20, &data), 0);
              }) == 0);
    });
}

TEST_CASE("killed while starting a temporary memfd afresh, beside a closed user's living thread") {
    at_every_point([](Trial& trial) {
        const xmp::os::Descriptor file(memfd_create("segment", 0));
        const auto visit = [&] { return Tenant(dup(file.get()), XMP_SEGMENT_TEMPORARY); };
        const Process closer = having_called([&] {
            const Tenant tenant = visit();
            std::latch used(1);
            std::thread([&] {
                tenant.visits() = 1 + xmp_mutex_lock(tenant.mutex);
                used.count_down();
                stay_alive();
            }).detach();
            used.wait();
            return xmp_segment_close(tenant.segment);
        });
        trial.calls_only = true;
        trial.kill_during([&] { visit(); });
        CHECK(in_child([&] {
                  const Tenant tenant = visit();
                  MUST_EQ(tenant.visits() + xmp_mutex_trylock(tenant.mutex), 0);
                  // The living thread keeps id 1.
                  std::thread([&] { MUST_EQ(xmp_core_id(tenant.segment), 2); }).join();
              }) == 0);
    });
}

TEST_CASE("killed while creating an object") {
    at_every_point([](Trial& trial) {
        xmp_segment* segment = trial.segment.get();
        trial.kill_during([&] { trial.segment.barrier(1, "new"); });
        CHECK(in_child([&] {
                  trial.segment.cond("other");
                  MUST_EQ(xmp_barrier_wait(trial.segment.barrier(1, "new")), XMP_BARRIER_SERIAL);
                  // All but the room for check_aftermath()'s barrier, so no byte can have leaked.
                  const size_t used =
                      sizeof(xmp_mutex) + 2 * sizeof(xmp_cond) + 3 * sizeof(xmp_barrier);
                  void* rest = nullptr;
                  MUST_EQ(xmp_segment_data(segment, "rest", small(1).size - used, &rest), 0);
              }) == 0);
    });
}

TEST_CASE("killed while taking a core id") {
    at_every_point([](Trial& trial) {
        xmp_segment* segment = trial.segment.get();
        // Asking for the options makes the thread's private state, but takes no id.
        xmp_segment_options options = XMP_SEGMENT_OPTIONS_INIT;
        trial.kill_during([&] { xmp_segment_get_options(segment, &options); },
                          [&] { MUST(xmp_core_id(segment) >= 0); });
    });
}

TEST_CASE("killed while closing, with a mutex held") {
    at_every_point([](Trial& trial) {
        trial.kill_during([&] { MUST_EQ(xmp_mutex_lock(trial.mutex), 0); },
                          [&] { xmp_segment_close(trial.segment.get()); });
        CHECK(xmp_mutex_trylock(trial.mutex) == EOWNERDEAD);
        xmp_mutex_unlock(trial.mutex);
    });
}

TEST_CASE("killed while sleeping for a mutex, taking it and unlocking it, with another asleep") {
    at_every_point([](Trial& trial) {
        REQUIRE(xmp_mutex_trylock(trial.mutex) == 0);
        std::optional<Process> other;
        const Step hand_over = [&] {
            if (!other) {
                other.emplace(waiter_for(trial.mutex));
                other->stop();
                xmp_mutex_unlock(trial.mutex);
            }
        };
        trial.after_first_sleep = hand_over;
        trial.kill_during([&] {
            MUST_EQ(xmp_mutex_lock(trial.mutex), 0);
            xmp_mutex_unlock(trial.mutex);
        });
        hand_over();
        other->resume();
        CHECK(got_mutex(other->receive()));
    });
}

TEST_CASE("killed while unlocking with a sleeper") {
    at_every_point([](Trial& trial) {
        const Process sleeper([&](Channel& channel) {
            while (xmp_mutex_owner(trial.mutex) < 0) {
                usleep(100);
            }
            channel.send(xmp_mutex_lock(trial.mutex));
        });
        trial.kill_during(
            [&] {
                MUST_EQ(xmp_mutex_lock(trial.mutex), 0);
                sleeper.await_sleep();
            },
            [&] { xmp_mutex_unlock(trial.mutex); });
        const int64_t result = sleeper.receive();
        CHECK((result == 0 || (result == EOWNERDEAD && !trial.finished)));
    });
}

TEST_CASE("killed while recovering from another death") {
    at_every_point([](Trial& trial) {
        owner_of(trial.mutex).kill();
        int* repaired = trial.segment.data<int>();
        trial.kill_during([&] {
            MUST_EQ(xmp_mutex_lock(trial.mutex), EOWNERDEAD);
            *repaired = 1;
            xmp_mutex_consistent(trial.mutex);
            xmp_mutex_unlock(trial.mutex);
        });
        const int result = xmp_mutex_trylock(trial.mutex);
        CHECK((result == EOWNERDEAD || (result == 0 && *repaired == 1)));
        xmp_mutex_unlock(trial.mutex);
    });
}

TEST_CASE("killed while releasing a barrier") {
    at_every_point([](Trial& trial) {
        const Process waiter = waiter_at(trial.barrier);
        trial.kill_during([&] { MUST_EQ(xmp_barrier_join(trial.barrier), 0); },
                          [&] { xmp_barrier_wait(trial.barrier); });
        const int64_t result = waiter.receive();
        CHECK((result == 0 || (result == EOWNERDEAD && !trial.finished)));
        CHECK(xmp_barrier_reset(trial.barrier) == 0);
        CHECK(completes_a_round(trial.barrier, 2));
    });
}

TEST_CASE("killed while resetting, joining or leaving a barrier") {
    at_every_point([](Trial& trial) {
        member_of(trial.barrier).kill();
        trial.kill_during([&] {
            xmp_barrier_reset(trial.barrier);
            xmp_barrier_join(trial.barrier);
            xmp_barrier_leave(trial.barrier);
        });
        CHECK(xmp_barrier_reset(trial.barrier) == 0);
        CHECK(xmp_barrier_broken_by(trial.barrier) == -1);
        CHECK(completes_a_round(trial.barrier, 2));
    });
}

TEST_CASE("killed while signalling, and then while waiting on the condition") {
    at_every_point([](Trial& trial) {
        const Process waiter = waiter_on(trial.cond, trial.mutex);
        trial.kill_during([&] {
            xmp_cond_signal(trial.cond);
            if (xmp_mutex_trylock(trial.mutex) == 0) {
                xmp_cond_wait_for(trial.cond, trial.mutex, 0);
            }
        });
        CHECK(xmp_cond_signal(trial.cond) == 0);
        CHECK(got_mutex(waiter.receive()));
    });
}

TEST_CASE("killed while reading, and then while writing") {
    at_every_point([](Trial& trial) {
        xmp_rwlock* lock = trial.segment.rwlock();
        volatile int* step = trial.segment.data<int>();
        trial.kill_during([&] {
            MUST_EQ(xmp_rwlock_rdlock(lock) + xmp_rwlock_rdlock(lock), 0);
            MUST_EQ(xmp_rwlock_unlock(lock) + xmp_rwlock_unlock(lock), 0);
            *step = 1;
            MUST_EQ(xmp_rwlock_wrlock(lock), 0);
            *step = 2;
            *step = 3;
            xmp_rwlock_unlock(lock);
        });
        const int result = xmp_rwlock_trywrlock(lock);
        CHECK((result == 0 ? *step != 2 : result == EOWNERDEAD && *step != 0 && !trial.finished));
    });
}

TEST_CASE("killed while holding a recursive mutex twice") {
    at_every_point([](Trial& trial) {
        xmp_mutex* mutex = trial.segment.recursive_mutex();
        trial.kill_during([&] {
            MUST_EQ(xmp_mutex_lock(mutex) + xmp_mutex_lock(mutex), 0);
            MUST_EQ(xmp_mutex_unlock(mutex) + xmp_mutex_unlock(mutex), 0);
        });
        CHECK(got_mutex(xmp_mutex_trylock(mutex)));
        CHECK(xmp_mutex_unlock(mutex) == 0);
        CHECK(xmp_mutex_owner(mutex) == -1);
    });
}

TEST_CASE("killed while taking a dead core's permit and posting it") {
    at_every_point([](Trial& trial) {
        xmp_semaphore* pool = trial.segment.semaphore(2, XMP_SEMAPHORE_UNDO);
        having_called([=] { return xmp_semaphore_wait(pool) + xmp_semaphore_wait(pool); }).kill();
        trial.kill_during([&] { MUST_EQ(xmp_semaphore_wait(pool) + xmp_semaphore_post(pool), 0); });
        CHECK(xmp_semaphore_trywait(pool) + xmp_semaphore_trywait(pool) == 0);
        CHECK(xmp_semaphore_trywait(pool) == EBUSY);
    });
}

TEST_CASE("killed while creating a semaphore") {
    at_every_point([](Trial& trial) {
        trial.kill_during([&] { trial.segment.semaphore(5); });
        CHECK(xmp_semaphore_value(trial.segment.semaphore(5)) == 5);
    });
}

TEST_SUITE_END();

#else

#include <doctest/doctest.h>

TEST_CASE("killed at every point of a call" * doctest::test_suite("stepping")) {
    MESSAGE("SKIPPED: this test needs x86-64 or arm64");
}

#endif
