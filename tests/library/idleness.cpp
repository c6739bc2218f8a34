// Waiters that wait for long: most doze, and a few look out for them.
#include <sys/resource.h>

#include <cstring>
#include <deque>

#include "fixtures.hpp"
#include "linux/segment/layout.hpp"
#include "support/queue.hpp"

using namespace test;

TEST_SUITE_BEGIN("idleness");

namespace {

enum class Role { none = 0, lookout = 1, dozer = 3 };

xmp_segment_options roomy() {
    xmp_segment_options options = native.options();
    options.max_cores = 2048;
    return options;
}

// The processes of the threads that have the role, as their slots say.
std::vector<pid_t> with_role(const Segment& segment, Role role) {
    const std::string file = bytes_of(segment.name());
    xmp::os::Header header;
    std::memcpy(&header, file.data(), sizeof header);
    std::vector<pid_t> found;
    for (size_t id = 0; id < header.max_cores; ++id) {
        xmp::os::Slot slot;
        std::memcpy(&slot, &file[xmp::os::Layout::slots + id * sizeof slot], sizeof slot);
        if (slot.wait.awaited / 6 % 4 == static_cast<unsigned>(role)) {
            found.push_back(static_cast<pid_t>(slot.pid));
        }
    }
    return found;
}

void await_roles(const Segment& segment, size_t lookouts, size_t dozers) {
    REQUIRE(in_child([&] {
                while (with_role(segment, Role::lookout).size() != lookouts ||
                       with_role(segment, Role::dozer).size() != dozers) {
                    usleep(20'000);
                }
            }) == 0);
}

int receive_one(xmp_queue* queue) {
    char job[8];
    return xmp_queue_receive(queue, job, sizeof job, nullptr);
}

Process claimer_of_a_job(xmp_queue* queue) {
    REQUIRE(send_now(queue, "job") == 0);
    return having_called([=] { return claimed(queue), 0; });
}

// Oldest first.
std::deque<Process> asleep(size_t count, const std::function<int()>& call) {
    std::deque<Process> waiters;
    while (waiters.size() < count) {
        waiters.push_back(asleep_in(call));
    }
    return waiters;
}

void check_few_wake(const Segment& segment, const std::function<int()>& wait,
                    const std::function<void(int waiters)>& release) {
    constexpr int waiters = 300;
    Process crowd([&](Channel& parent) {
        const std::jthread threads(in_threads, waiters, [&](int) { MUST(wait() <= 0); });
        for (int reading = 0; reading < 2; ++reading) {
            parent.receive();
            rusage usage{};
            getrusage(RUSAGE_SELF, &usage);
            parent.send(usage.ru_nvcsw);
        }
    });
    await_roles(segment, 2, waiters - 2);
    int64_t sleeps = 0;
    const uint64_t time = nanoseconds_in([&] {
        sleeps -= (crowd.send(), crowd.receive());
        usleep(450'000);
        sleeps += (crowd.send(), crowd.receive());
    });
    const auto looks = static_cast<int64_t>(time / (45 * millisecond));
    CHECK(sleeps < looks * waiters / 5);
    release(waiters);
    CHECK(crowd.join() == 0);
}

}  // namespace

TEST_CASE("of hundreds of idle waiters few wake, and all are released in the end") {
    const Segment segment(roomy());
    xmp_mutex* mutex = segment.mutex();
    SUBCASE("mutex") {
        Holder holder(segment, mutex);
        check_few_wake(
            segment, [=] { return xmp_mutex_lock(mutex) + xmp_mutex_unlock(mutex); },
            [&](int) { holder.release(); });
    }
    SUBCASE("condition") {
        xmp_cond* cond = segment.cond();
        check_few_wake(
            segment,
            [=] {
                return xmp_mutex_lock(mutex) + xmp_cond_wait(cond, mutex) + xmp_mutex_unlock(mutex);
            },
            [=](int) { xmp_cond_broadcast(cond); });
    }
    SUBCASE("barrier") {
        xmp_barrier* barrier = segment.barrier(301);
        check_few_wake(
            segment, [=] { return xmp_barrier_wait(barrier); },
            [=](int) { xmp_barrier_wait(barrier); });
    }
    SUBCASE("queue") {
        xmp_queue* queue = segment.queue(300, 8);
        check_few_wake(
            segment, [=] { return receive_one(queue); },
            [=](int waiters) {
                for (int job = 0; job < waiters; ++job) {
                    REQUIRE(send_now(queue, "job") == 0);
                }
            });
    }
}

TEST_CASE("among 16 processes each looks for itself, so any may be the only one that runs") {
    const Segment segment;
    xmp_queue* queue = segment.queue(2, 8);
    Process claimer = claimer_of_a_job(queue);
    std::deque<Process> waiters = asleep(16, [=] { return receive_one(queue); });
    await_roles(segment, 16, 0);
    std::for_each(waiters.begin() + 1, waiters.end(), [](Process& waiter) { waiter.stop(); });
    claimer.kill();
    CHECK(waiters[0].receive() == EOWNERDEAD);
}

TEST_CASE("dozers keep their turns, and stopped ones lose them") {
    const Segment segment(each_machine());
    xmp_semaphore* semaphore = segment.semaphore(0);
    std::deque<Process> waiters = asleep(20, [=] { return xmp_semaphore_wait(semaphore); });
    await_roles(segment, 4, 16);
    usleep(200'000);  // past the time for which one look keeps a place
    waiters[1].stop();
    waiters[2].stop();
    for (const size_t next : {0U, 3U, 4U, 5U}) {
        REQUIRE(xmp_semaphore_post(semaphore) == 0);
        CHECK(xmp_semaphore_trywait(semaphore) == EBUSY);
        CHECK(waiters[next].receive() == 0);
    }
}

TEST_CASE("lookouts that stop, die or leave are replaced, and the oldest gets a dead one's job") {
    const Segment segment(each_machine());
    xmp_queue* queue = segment.queue(2, 8);
    Process claimer = claimer_of_a_job(queue);
    std::deque<Process> waiters = asleep(26, [=] { return receive_one(queue); });
    await_roles(segment, 4, 22);
    for (int round = 0; round < 4; ++round) {
        waiters[waiters.size() - 1 - static_cast<size_t>(round)].stop();
    }
    await_roles(segment, 4, 18);
    for (int round = 0; round < 6; ++round) {
        waiters.pop_back();
    }
    await_roles(segment, 4, 16);
    CHECK(with_role(segment, Role::dozer).back() == waiters[15].pid());
    claimer.kill();
    CHECK(waiters[0].receive() == EOWNERDEAD);
}

TEST_CASE("a lookout that is far back on the list wakes the first") {
    const Segment segment(roomy());
    xmp_queue* queue = segment.queue(2, 8);
    Process claimer = claimer_of_a_job(queue);
    const Process first = asleep_in([=] { return receive_one(queue); });
    constexpr int threads = SANITIZED ? 75 : 250;
    std::deque<Process> crowds;
    for (int process = 0; process < 4; ++process) {
        crowds.emplace_back(
            [=](Channel&) { in_threads(threads, [=](int) { receive_one(queue); }); });
    }
    // From then on, its own timer is likely to be many seconds away.
    REQUIRE(in_child([&] {
                while (with_role(segment, Role::dozer).size() < 4 * threads - 7) {
                    usleep(20'000);
                }
            }) == 0);
    usleep(500'000);
    SUBCASE("and so does the death of all the others") {
        for (const Process& crowd : crowds) {
            kill(crowd.pid(), SIGSTOP);
        }
        crowds.clear();
    }
    SUBCASE("while they live") {}
    claimer.kill();
    CHECK(nanoseconds_in([&] { CHECK(first.receive() == EOWNERDEAD); }) < second);
}

TEST_CASE("at a condition, a death ends every dozer's wait, and a lookout's timeout ends none") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    xmp_cond* cond = segment.cond();
    const auto wait = [=](uint64_t ns) {
        MUST_EQ(xmp_mutex_lock(mutex), 0);
        const int result = xmp_cond_wait_for(cond, mutex, ns);
        return xmp_mutex_unlock(mutex), result;
    };
    Process bystander =
        having_called([=] { return xmp_mutex_lock(mutex) + xmp_mutex_unlock(mutex); });
    const std::deque<Process> waiters = asleep(20, [=] { return wait(XMP_FOREVER); });
    const Process brief = caller([=] { return wait(200 * millisecond); });
    CHECK(brief.receive() == ETIMEDOUT);
    await_roles(segment, 4, 16);
    for (const Process& waiter : waiters) {
        CHECK_FALSE(waiter.has_news());
    }
    bystander.kill();
    for (const Process& waiter : waiters) {
        CHECK(waiter.receive() == 0);
    }
}

TEST_CASE("a member's death breaks a barrier whose first arrivals doze") {
    const Segment segment(each_machine());
    xmp_barrier* barrier = segment.barrier(21);
    Process member = having_called([=] { return xmp_barrier_join(barrier); });
    const std::deque<Process> waiters = asleep(20, [=] { return xmp_barrier_wait(barrier); });
    await_roles(segment, 4, 16);
    member.kill();
    for (const Process& waiter : waiters) {
        CHECK(waiter.receive() == EOWNERDEAD);
    }
}

TEST_SUITE_END();
