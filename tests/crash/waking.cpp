// Wake-ups, pauses and yields, judged by the system calls that the library makes and not by time.
#include <linux/futex.h>

#include <atomic>
#include <thread>

#include "isolation.hpp"
#include "support/seccomp.hpp"

using namespace test;

TEST_SUITE_BEGIN("waking");

namespace {

// Hears how long each sleep of this process is meant to last, and may make it endless.
bool (*hear_sleep)(uint64_t ns) = nullptr;

template <class Field>
uint64_t time_until(long deadline) {
    const auto* fields = reinterpret_cast<const Field*>(deadline);
    const uint64_t end =
        static_cast<uint64_t>(fields[0]) * second + static_cast<uint64_t>(fields[1]);
    return end - std::min(end, xmp::os::now());
}

// From now on, no timer ends this process's long sleeps.
void stop_the_timer() {
    hear_sleep = [](uint64_t ns) { return ns > 10 * millisecond; };
}

}  // namespace

// The linker sends the library's calls here.
// NOLINTBEGIN(bugprone-reserved-identifier)
extern "C" long __real_syscall(long number, ...);
extern "C" [[gnu::no_sanitize_address]] long __wrap_syscall(long number, long a, long b, long c,
                                                            long d, long e, long f) {
    const bool waits = number == SYS_futex && static_cast<int>(b) == FUTEX_WAIT_BITSET;
    if (hear_sleep != nullptr && (waits || number == SYS_futex_waitv) && d != 0 &&
        hear_sleep(waits ? time_until<long>(d) : time_until<uint64_t>(d))) {
        d = 0;
    }
    return __real_syscall(number, a, b, c, d, e, f);
}
// NOLINTEND(bugprone-reserved-identifier)

namespace {

// Returns once the call has waited for long enough to be in an endless sleep.
template <class Call>
Process fast_asleep_in(Call call) {
    static const Channel* channel = nullptr;
    Process process([&](Channel& parent) {
        channel = &parent;
        hear_sleep = [](uint64_t ns) {
            if (ns > 10 * millisecond) {
                stop_the_timer();
                channel->send();
            }
            return ns > 10 * millisecond;
        };
        parent.send(call(parent));
        stay_alive();
    });
    process.receive();
    process.await_sleep();
    return process;
}

// The calling child's next store to the object faults, and is held up until its parent sends a
// word.
void stall_at_store(const Channel& parent, void* object) {
    static const Channel* channel = nullptr;
    static void* page = nullptr;
    channel = &parent;
    page = reinterpret_cast<void*>(reinterpret_cast<uintptr_t>(object) &
                                   -static_cast<uintptr_t>(getpagesize()));
    signal(SIGSEGV, [](int) {
        channel->send();
        channel->receive();
        mprotect(page, 1, PROT_READ | PROT_WRITE);
    });
    MUST_EQ(mprotect(page, 1, PROT_READ), 0);
}

}  // namespace

TEST_CASE("a post whose chosen waiter has gone to sleep elsewhere wakes another") {
    const Segment segment;
    xmp_semaphore* semaphore = segment.semaphore(0);
    xmp_semaphore* elsewhere = segment.semaphore(0, 0, "elsewhere");
    const Process chosen = fast_asleep_in([=](Channel& parent) {
        parent.send(xmp_semaphore_wait(semaphore));
        hear_sleep = [](uint64_t) { return true; };
        return xmp_semaphore_wait(elsewhere);
    });
    const Process other = fast_asleep_in([=](Channel&) { return xmp_semaphore_wait(semaphore); });
    const Process poster([&](Channel& parent) {
        MUST(xmp_core_id(segment.get()) >= 0);
        stall_at_store(parent, semaphore);
        parent.send(xmp_semaphore_post(semaphore));
    });
    poster.receive();
    REQUIRE(xmp_semaphore_post(semaphore) == 0);
    // On a slow machine the first is passed over as absent, and then there is nothing to show.
    while (!chosen.has_news() && !other.has_news()) {
        usleep(100);
    }
    const Process& last = chosen.has_news() ? other : chosen;
    if (&last == &other) {
        chosen.await_sleep();
    }
    poster.send();
    CHECK(poster.receive() == 0);
    CHECK(last.receive() == 0);
}

TEST_CASE("an unlock whose chosen waiter has given up and gone to sleep elsewhere wakes another") {
    const Segment segment;
    xmp_mutex* mutex = segment.mutex();
    xmp_semaphore* elsewhere = segment.semaphore(0);
    const Process owner([&](Channel& parent) {
        parent.send(xmp_mutex_lock(mutex));
        parent.receive();
        stall_at_store(parent, mutex);
        parent.send(xmp_mutex_unlock(mutex));
        stay_alive();
    });
    REQUIRE(owner.receive() == 0);
    const Process chosen([=](Channel& parent) {
        parent.send(xmp_mutex_lock_for(mutex, 300 * millisecond));
        hear_sleep = [](uint64_t) { return true; };
        xmp_semaphore_wait(elsewhere);
    });
    chosen.await_sleep();
    const Process other = fast_asleep_in([=](Channel&) { return xmp_mutex_lock(mutex); });
    owner.send();
    owner.receive();
    REQUIRE(chosen.receive() == ETIMEDOUT);
    chosen.await_sleep();
    usleep(20'000);  // so that the other, which the timeout woke, is past its nap
    owner.send();
    CHECK(owner.receive() == 0);
    CHECK(other.receive() == 0);
}

TEST_CASE(
    "a reader past the limit gets the next free place, with no timer and before any newcomer") {
    const Segment segment;
    xmp_rwlock* lock = segment.rwlock();
    const Process crowd = having_called([=] {
        static std::atomic<int> readers = 0;
        for (int i = 1; i < XMP_HOLDERS_MAX; ++i) {
            std::thread([=] {
                MUST_EQ(xmp_rwlock_rdlock(lock), 0);
                ++readers;
                stay_alive();
            }).detach();
        }
        while (readers != XMP_HOLDERS_MAX - 1) {
            usleep(100);
        }
        return 0;
    });
    REQUIRE(xmp_rwlock_tryrdlock(lock) == 0);
    Process late = fast_asleep_in([=](Channel&) { return xmp_rwlock_rdlock(lock); });
    REQUIRE(xmp_rwlock_unlock(lock) == 0);
    CHECK(xmp_rwlock_tryrdlock(lock) == EBUSY);
    CHECK(late.receive() == 0);
}

TEST_CASE("an unlock pauses for 0.25 ms a rival and 0.1 s at most, whoever has come and gone") {
    const Segment segment(small(2048));
    xmp_mutex* mutex = segment.mutex();
    // Killed cores leave their ids used.
    having_called([&] {
        static std::atomic<int> arrived = 0;
        for (int i = 0; i < 1100; ++i) {
            std::thread([&] {
                arrived += xmp_core_id(segment.get()) >= 0 ? 1 : 0;
                stay_alive();
            }).detach();
        }
        while (arrived != 1100) {
            usleep(100);
        }
        return 0;
    }).kill();
    for (const unsigned count : {32U, 600U}) {
        CHECK(in_child([=] {
                  static const uint64_t limit =
                      std::min(count * millisecond / 4, 100 * millisecond);
                  static thread_local bool unlocking = false;
                  static std::atomic<unsigned> pauses = 0;
                  static std::atomic<unsigned> turns = 0;
                  hear_sleep = [](uint64_t ns) {
                      MUST(!unlocking || ns <= limit);
                      pauses += unlocking ? 1 : 0;
                      return false;
                  };
                  MUST(xmp_mutex_lock(mutex) == 0);
                  std::vector<std::jthread> threads(count);
                  for (std::jthread& thread : threads) {
                      thread = std::jthread([=] {
                          while (pauses < 5 * count && ++turns < 20'000'000) {
                              MUST_EQ(xmp_mutex_lock(mutex), 0);
                              unlocking = true;
                              MUST_EQ(xmp_mutex_unlock(mutex), 0);
                              unlocking = false;
                          }
                      });
                  }
                  MUST_EQ(xmp_mutex_unlock(mutex), 0);
                  threads.clear();
                  MUST(pauses > 0 || count == 32);  // so few may never form a convoy
              }) == 0);
    }
}

TEST_CASE("a condition's waiter notices a death at its next look") {
    const Segment segment;
    const Mapped<std::atomic<int>> sleeps;
    for (int round = 0; round < 5; ++round) {
        Process victim = having_called([&] { return std::min(xmp_core_id(segment.get()), 0); });
        const Process waiter = asleep_in([&] {
            static std::atomic<int>* count = sleeps.get();
            hear_sleep = [](uint64_t) { return ++*count == 0; };
            MUST_EQ(xmp_mutex_lock(segment.mutex()), 0);
            return xmp_cond_wait(segment.cond(), segment.mutex()) +
                   xmp_mutex_unlock(segment.mutex());
        });
        victim.kill();
        const int before = *sleeps.get();
        CHECK(waiter.receive() == 0);
        // One may have been about to begin.
        CHECK(*sleeps.get() - before <= 1);
    }
}

TEST_CASE("a SCHED_DEADLINE thread never yields, which would cost it the rest of its period") {
    const auto become_periodic = [] {
        const struct {
            uint32_t size, policy;
            uint64_t flags, priorities, runtime, deadline, period;
        } attributes{sizeof attributes, SCHED_DEADLINE,   0, 0, 20 * millisecond,
                     100 * millisecond, 100 * millisecond};
        return syscall(SYS_sched_setattr, 0, &attributes, 0) == 0;
    };
    if (lacking(in_child([&] { _exit(become_periodic() ? 0 : 1); }) == 0, "SCHED_DEADLINE")) {
        return;
    }
    const Segment segment;
    xmp_rwlock* lock = segment.rwlock();
    REQUIRE(xmp_rwlock_trywrlock(lock) == 0);
    CHECK(in_child([&] {
              char byte = 0;
              MUST_EQ(xmp_semaphore_wait_for(segment.semaphore(0), millisecond), ETIMEDOUT);
              MUST(become_periodic());
              filter(SYS_sched_yield, SECCOMP_RET_KILL_PROCESS);
              MUST_EQ(xmp_semaphore_wait_for(segment.semaphore(0), millisecond), ETIMEDOUT);
              MUST_EQ(xmp_barrier_wait_for(segment.barrier(2), millisecond), ETIMEDOUT);
              MUST_EQ(xmp_rwlock_rdlock_for(lock, millisecond), ETIMEDOUT);
              MUST_EQ(xmp_queue_receive_for(segment.queue(1, 1), &byte, 1, nullptr, millisecond),
                      ETIMEDOUT);
              MUST_EQ(xmp_mutex_lock(segment.mutex()), 0);
              MUST_EQ(xmp_cond_wait_for(segment.cond(), segment.mutex(), millisecond), ETIMEDOUT);
          }) == 0);
}

TEST_SUITE_END();
