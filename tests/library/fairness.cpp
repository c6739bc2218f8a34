// The order in which waiters get a mutex.
#include <sched.h>
#include <sys/resource.h>
#include <unistd.h>

#include "fixtures.hpp"
#include "support/seccomp.hpp"

using namespace test;

namespace {

// Who has had the mutex, in order.
struct Log {
    int length;
    int entries[16];
};

struct Contest {
    explicit Contest(const Machine& machine) : segment(machine) {}

    // With the mutex held.
    void sign_and_unlock(int who) const {
        xmp_cache_invalidate(log, sizeof *log);
        log->entries[log->length++] = who;
        MUST_EQ(xmp_mutex_unlock_data(mutex, log, sizeof *log), 0);
    }

    // Returns once it has waited for 2 ms.
    Process waiter(
        int who, const std::function<void()>& first = [] {}) const {
        Process process([&](Channel&) {
            MUST(xmp_core_id(segment.get()) >= 0);
            first();
            MUST_EQ(xmp_mutex_lock(mutex), 0);
            sign_and_unlock(who);
        });
        process.await_sleep();
        usleep(2000);
        return process;
    }

    std::vector<int> order() const {
        const Log now = fresh(log);
        return {now.entries, now.entries + now.length};
    }

    const Segment segment;
    xmp_mutex* mutex = segment.mutex();
    Log* log = segment.data<Log>();
};

using Lock = int (*)(xmp_mutex*);

int by_trying(xmp_mutex* mutex) {
    int result = 0;
    while ((result = xmp_mutex_trylock(mutex)) == EBUSY) {
        sched_yield();
    }
    return result;
}

int in_short_waits(xmp_mutex* mutex) {
    int result = 0;
    while ((result = xmp_mutex_lock_for(mutex, 20'000)) == ETIMEDOUT) {
    }
    return result;
}

int in_long_steps(xmp_mutex* mutex, const Channel& parent) {
    int result = 0;
    while ((result = xmp_mutex_lock_for(mutex, 50 * millisecond)) == ETIMEDOUT) {
        parent.send();
    }
    return result;
}

// A waiter wakes now and then, so it is stopped again until the kernel says where.
void stop_in_its_sleep(Process& waiter) {
    for (waiter.stop(); !waiter.is_in_call(SYS_futex_waitv); waiter.stop()) {
        waiter.resume();
        waiter.await_sleep();
    }
}

// Four wait. Then the owner unlocks, and at once locks again.
void check_order(const Machine& machine, Lock relock, void (*first)()) {
    const Contest contest(machine);
    Process hog([&](Channel& parent) {
        parent.send(xmp_mutex_lock(contest.mutex));
        parent.receive();
        contest.sign_and_unlock(0);
        MUST_EQ(relock(contest.mutex), 0);
        contest.sign_and_unlock(5);
    });
    REQUIRE(hog.receive() == 0);
    Process waiters[] = {contest.waiter(1, first), contest.waiter(2, first),
                         contest.waiter(3, first), contest.waiter(4, first)};
    hog.send();
    for (Process& waiter : waiters) {
        CHECK(waiter.join() == 0);
    }
    CHECK(hog.join() == 0);
    CHECK(contest.order() == std::vector{0, 1, 2, 3, 4, 5});
}

}  // namespace

TEST_SUITE_BEGIN("fairness");

TEST_CASE("waiters of 2 ms are served in order, before an owner that locks again in any way") {
    const Machine& machine = each_machine();
    for (const Lock relock : {xmp_mutex_lock, by_trying, in_short_waits}) {
        check_order(machine, relock, [] {});
    }
}

TEST_CASE("signals cost a waiter nothing of its place") {
    check_order(native, xmp_mutex_lock, [] { start_signal_storm(); });
}

TEST_CASE("the order holds where futex_waitv is denied") {
    check_order(native, xmp_mutex_lock, [] { deny(SYS_futex_waitv, ENOSYS); });
}

TEST_CASE("the order holds for a mutex outside the segment, and does not hold up its neighbour") {
    Contest contest(native);
    const Mapped<xmp_mutex[2]> outside;
    auto& mutexes = *outside.get();
    for (xmp_mutex& mutex : mutexes) {
        REQUIRE(xmp_mutex_init(&mutex, contest.segment.get()) + xmp_mutex_trylock(&mutex) == 0);
    }
    contest.mutex = &mutexes[0];
    Process elsewhere = contest.waiter(3);
    contest.mutex = &mutexes[1];
    Process waiter = contest.waiter(1);
    REQUIRE(xmp_mutex_unlock(contest.mutex) == 0);
    REQUIRE(xmp_mutex_lock_for(contest.mutex, 60 * second) == 0);
    contest.sign_and_unlock(2);
    REQUIRE(xmp_mutex_unlock(&mutexes[0]) == 0);
    CHECK(waiter.join() + elsewhere.join() == 0);
    CHECK(contest.order() == std::vector{1, 2, 3});
}

TEST_CASE(
    "a stopped or dead waiter keeps nobody from the mutex, and a stopped one is served later") {
    const Machine& machine = each_machine();
    for (const auto halt : {&Process::stop, &Process::kill}) {
        const Contest contest(machine);
        REQUIRE(xmp_mutex_trylock(contest.mutex) == 0);
        Process halted = contest.waiter(2);
        Process next = contest.waiter(1);
        (halted.*halt)();
        REQUIRE(xmp_mutex_unlock(contest.mutex) == 0);
        CHECK(next.join() == 0);
        CHECK(in_child([&] {
                  MUST_EQ(by_trying(contest.mutex) + xmp_mutex_unlock(contest.mutex), 0);
              }) == 0);
        if (halt == &Process::stop) {
            halted.resume();
            CHECK(halted.join() == 0);
            CHECK(contest.order() == std::vector{1, 2});
        }
    }
}

TEST_CASE("trylock takes a mutex at once if the waiter that it is due to was stopped or killed") {
    const Machine& machine = each_machine();
    for (const auto halt : {stop_in_its_sleep, +[](Process& waiter) { waiter.kill(); }}) {
        const Contest contest(machine);
        REQUIRE(xmp_mutex_trylock(contest.mutex) == 0);
        Process waiter = contest.waiter(1);
        halt(waiter);
        REQUIRE(xmp_mutex_unlock(contest.mutex) == 0);
        CHECK(xmp_mutex_trylock(contest.mutex) == 0);
    }
}

TEST_CASE("a waiter that was stopped for long enough to be passed over gets its place back") {
    const Contest contest(native);
    REQUIRE(xmp_mutex_trylock(contest.mutex) == 0);
    Process early = contest.waiter(1);
    stop_in_its_sleep(early);
    usleep(150'000);
    Process late = contest.waiter(2);
    early.resume();
    // Its old sleep, which has run out, ends as soon as it resumes.
    early.await_sleep();
    usleep(2000);
    early.await_sleep();
    REQUIRE(xmp_mutex_unlock(contest.mutex) == 0);
    CHECK(early.join() + late.join() == 0);
    CHECK(contest.order() == std::vector{1, 2});
}

TEST_CASE("a waiter that waits in long steps keeps its place") {
    const Contest contest(native);
    REQUIRE(xmp_mutex_trylock(contest.mutex) == 0);
    Process early([&](Channel& parent) {
        MUST_EQ(in_long_steps(contest.mutex, parent), 0);
        contest.sign_and_unlock(1);
    });
    early.await_sleep();
    Process late = contest.waiter(2);
    while (early.has_news()) {
        early.receive();
    }
    early.receive();
    early.await_sleep();
    REQUIRE(xmp_mutex_unlock(contest.mutex) == 0);
    CHECK(early.join() + late.join() == 0);
    CHECK(contest.order() == std::vector{1, 2});
}

TEST_CASE("a waiter that stays in a signal handler holds up the rest for at most 0.15 s") {
    const Contest contest(native);
    REQUIRE(xmp_mutex_trylock(contest.mutex) == 0);
    const Process absent = contest.waiter(2, [] { signal(SIGUSR1, [](int) { sleep(600); }); });
    Process next = contest.waiter(1);
    kill(absent.pid(), SIGUSR1);
    absent.await_sleep("nanosleep");
    SUBCASE("a waiter behind it is served") {
        REQUIRE(xmp_mutex_unlock(contest.mutex) == 0);
        CHECK(next.join() == 0);
    }
    SUBCASE("by then a newcomer need not wait") {
        next.kill();
        REQUIRE(xmp_mutex_unlock(contest.mutex) == 0);
        usleep(150'000);
        CHECK(xmp_mutex_trylock(contest.mutex) == 0);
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

TEST_CASE("many waiters that all come straight back do not become a convoy") {
    constexpr int processes = 200;
    constexpr int each = 2000;
    const Segment segment;
    xmp_mutex* mutex = segment.mutex();
    xmp_rwlock* lock = segment.rwlock();
    xmp_semaphore* semaphore = segment.semaphore(1);
    std::function<int()> take;
    std::function<int()> give;
    SUBCASE("at a mutex") {
        take = [=] { return xmp_mutex_lock(mutex); };
        give = [=] { return xmp_mutex_unlock(mutex); };
    }
    SUBCASE("at a write lock") {
        take = [=] { return xmp_rwlock_wrlock(lock); };
        give = [=] { return xmp_rwlock_unlock(lock); };
    }
    SUBCASE("at a semaphore") {
        take = [=] { return xmp_semaphore_wait(semaphore); };
        give = [=] { return xmp_semaphore_post(semaphore); };
    }
    REQUIRE(take() == 0);
    std::vector<Process> crowd;
    crowd.reserve(processes);
    for (int index = 0; index < processes; ++index) {
        crowd.push_back(asleep_in([&] {
            for (int i = 0; i < each; ++i) {
                MUST_EQ(take(), 0);
                MUST_EQ(give(), 0);
            }
            rusage usage{};
            getrusage(RUSAGE_SELF, &usage);
            return static_cast<int>(usage.ru_nvcsw);
        }));
    }
    REQUIRE(give() == 0);
    int64_t sleeps = 0;
    for (const Process& process : crowd) {
        sleeps += process.receive();
    }
    // In a convoy, nearly every turn follows a sleep.
    CHECK(sleeps < processes * each / 4);
}
