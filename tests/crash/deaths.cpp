// What survivors see when a core ends: at a mutex, a barrier and a condition.
#include <pthread.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#include <csignal>
#include <future>
#include <thread>

#include "peers.hpp"

using namespace test;

TEST_SUITE_BEGIN("deaths");

namespace {

using Step = std::function<void()>;

// One way for a core to end. It runs `live` as that core first.
struct Ending {
    const char* name;
    bool leaves_barriers;
    void (*run)(const Step& live, xmp_segment* segment);
};

void exec_sleep() {
    exec_program({"sleep", "600"});
}

// Runs `live` in a thread that then stays alive.
void in_lingering_thread(const Step& live) {
    auto done = std::make_shared<std::promise<void>>();
    std::thread([&live, done] {
        live();
        done->set_value();
        stay_alive();
    }).detach();
    done->get_future().wait();
}

void in_thread_that_exits_raw(const Step& live) {
    pthread_t thread{};
    const auto body = [](void* step) -> void* {
        (*static_cast<const Step*>(step))();
        syscall(SYS_exit, 0);
        return nullptr;
    };
    MUST_EQ(pthread_create(&thread, nullptr, body, const_cast<Step*>(&live)), 0);
    pthread_join(thread, nullptr);
}

// clang-format off
constexpr Ending endings[] = {
    {"kill", false, [](const Step& live, xmp_segment*) { live(); raise(SIGKILL); }},
    {"crash", false, [](const Step& live, xmp_segment*) {
        const rlimit no_core_file{};
        setrlimit(RLIMIT_CORE, &no_core_file);
        live();
        raise(SIGSEGV);
    }},
    {"exit", false, [](const Step& live, xmp_segment*) { live(); std::exit(0); }},
    {"exec", false, [](const Step& live, xmp_segment*) { live(); exec_sleep(); }},
    {"exec by a second thread", false, [](const Step& live, xmp_segment*) {
        std::thread([&] { live(); exec_sleep(); }).join();
    }},
    {"exec by another thread", false, [](const Step& live, xmp_segment*) {
        in_lingering_thread(live);
        exec_sleep();
    }},
    {"thread return", false, [](const Step& live, xmp_segment*) { std::thread(live).join(); }},
    {"raw thread exit", false, [](const Step& live, xmp_segment*) {
        in_thread_that_exits_raw(live);
    }},
    {"close", true, [](const Step& live, xmp_segment* segment) {
        live();
        MUST_EQ(xmp_segment_close(segment), 0);
    }},
    {"close by another thread", true, [](const Step& live, xmp_segment* segment) {
        in_lingering_thread(live);
        MUST_EQ(xmp_segment_close(segment), 0);
    }},
};
// clang-format on

// Makes the call, reports its core id, and ends when told to.
Process doomed(const Ending& ending, const Segment& segment, const std::function<int()>& call) {
    return Process([&](Channel& parent) {
        ending.run(
            [&] {
                MUST_EQ(call(), 0);
                parent.send(xmp_core_id(segment.get()));
                parent.receive();
            },
            segment.get());
        stay_alive();
    });
}

}  // namespace

TEST_CASE("however an owner ends, its waiter gets the mutex and is told") {
    const Machine& machine = each_machine();
    for (const Ending& ending : endings) {
        INFO(std::string(ending.name));
        const Segment segment(small(8, machine));
        xmp_mutex* mutex = segment.mutex();
        const Process owner = doomed(ending, segment, [=] { return xmp_mutex_lock(mutex); });
        const int64_t id = owner.receive();
        const Process waiter = waiter_for(mutex);
        CHECK(xmp_mutex_owner(mutex) == id);
        owner.send();
        CHECK(waiter.receive() == EOWNERDEAD);
    }
}

TEST_CASE("however a member ends, it breaks the barrier, unless it closed the segment") {
    const Machine& machine = each_machine();
    for (const Ending& ending : endings) {
        INFO(std::string(ending.name));
        const Segment segment(small(8, machine));
        xmp_barrier* barrier = segment.barrier(2);
        xmp_mutex* mutex = segment.mutex();
        const Process member = doomed(
            ending, segment, [=] { return xmp_barrier_join(barrier) + xmp_mutex_lock(mutex); });
        const int64_t id = member.receive();
        const Process waiter = waiter_at(barrier);
        member.send();
        REQUIRE(caller([=] { return xmp_mutex_lock(mutex); }).receive() == EOWNERDEAD);
        if (ending.leaves_barriers) {
            CHECK(xmp_barrier_wait_for(barrier, 0) == XMP_BARRIER_SERIAL);
            CHECK(waiter.receive() == 0);
            continue;
        }
        CHECK(waiter.receive() == EOWNERDEAD);
        CHECK(xmp_barrier_wait_for(barrier, 0) == EOWNERDEAD);
        CHECK(xmp_barrier_broken_by(barrier) == id);
        CHECK(xmp_barrier_reset(barrier) == 0);
        CHECK(xmp_barrier_broken_by(barrier) == -1);
        CHECK(completes_a_round(barrier, 2));
    }
}

TEST_CASE("closing does not hide the earlier death of a member") {
    const Segment segment;
    xmp_barrier* barrier = segment.barrier(2);
    REQUIRE(in_child([&] {
                in_thread_that_exits_raw([=] { MUST_EQ(xmp_barrier_join(barrier), 0); });
                MUST_EQ(xmp_segment_close(segment.get()), 0);
            }) == 0);
    CHECK(xmp_barrier_wait_for(barrier, 0) == EOWNERDEAD);
}

// The kernel reads the link in `life` after it has dealt with `exec_life`. If that freed the slot,
// a successor could overwrite the link, and the dying thread's other futexes would go unmarked.
TEST_CASE("a killed core's slot is freed by the last of its futexes that the kernel visits") {
    const Segment segment;
    xmp_mutex* mutex = segment.mutex();
    Process owner = owner_of(mutex);
    const auto id = static_cast<uint32_t>(xmp_mutex_owner(mutex));
    owner.kill();
    const xmp::os::OpenSegment inside = inspect(segment);
    CHECK((inside.cores.slot(id)->life.futex & FUTEX_OWNER_DIED) != 0);
    CHECK((inside.cores.slot(id)->exec_life.futex & FUTEX_OWNER_DIED) == 0);
}

TEST_CASE("a slot that was freed by exec is taken last") {
    const Segment segment(small(3));
    xmp_mutex* mutex = segment.mutex();
    const Process ended = doomed(endings[4], segment, [=] { return xmp_mutex_lock(mutex); });
    REQUIRE(ended.receive() == 1);
    ended.send();
    REQUIRE(caller([=] { return xmp_mutex_lock(mutex); }).receive() == EOWNERDEAD);
    const auto core_id = [&] { return xmp_core_id(segment.get()); };
    const Process first = caller(core_id);
    CHECK(first.receive() == 2);
    CHECK(caller(core_id).receive() == 1);
}

TEST_CASE("with no waiter, every kind of lock is told until one repairs") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    owner_of(mutex).kill();
    CHECK(xmp_mutex_owner(mutex) == -1);
    CHECK(in_child([=] {
              MUST_EQ(xmp_mutex_unlock(mutex), EPERM);
              MUST_EQ(xmp_mutex_trylock(mutex), EOWNERDEAD);
              MUST_EQ(xmp_mutex_unlock(mutex), 0);
              MUST_EQ(xmp_mutex_lock_for(mutex, 0), EOWNERDEAD);
              MUST_EQ(xmp_mutex_unlock(mutex), 0);
              MUST_EQ(xmp_mutex_lock(mutex), EOWNERDEAD);
              MUST_EQ(xmp_mutex_consistent(mutex), 0);
              MUST_EQ(xmp_mutex_unlock(mutex), 0);
          }) == 0);
    CHECK(xmp_mutex_trylock(mutex) == 0);
}

TEST_CASE("an owner of more mutexes than the kernel's list holds gives up all of them") {
    constexpr int count = 3000;
    xmp_segment_options options = each_machine().options();
    options.size = (count + 1) * sizeof(xmp_mutex);
    const Segment segment(options);
    auto* mutexes = static_cast<xmp_mutex*>(segment.bytes(count * sizeof(xmp_mutex)));
    having_called([&] {
        for (int i = 0; i < count; ++i) {
            MUST_EQ(xmp_mutex_init(mutexes + i, segment.get()) + xmp_mutex_lock(mutexes + i), 0);
        }
        return 0;
    }).kill();
    int told = 0;
    for (int i = 0; i < count; ++i) {
        told += xmp_mutex_trylock(mutexes + i) == EOWNERDEAD ? 1 : 0;
    }
    CHECK(told == count);
}

TEST_CASE("a late locker is told, though the dead owner's id has had many holders since") {
    const Segment segment(small(2, each_machine()));
    xmp_mutex* mutex = segment.mutex();
    owner_of(mutex).kill();
    const Process heir = having_called([&] {
        for (int i = 0; i < 300; ++i) {
            std::thread([&] { MUST_EQ(xmp_core_id(segment.get()), 1); }).join();
        }
        MUST_EQ(xmp_core_id(segment.get()), 1);
        return xmp_mutex_unlock(mutex) == EPERM ? 0 : 1;
    });
    CHECK(xmp_mutex_trylock(mutex) == EOWNERDEAD);
}

TEST_CASE("a restart needs no cleaning up, and is told which data may be torn") {
    const Name name;
    const xmp_segment_options options = small(1, each_machine());
    const auto start = [&](int expected) {
        xmp_segment* segment = nullptr;
        xmp_mutex* held = nullptr;
        xmp_mutex* released = nullptr;
        MUST_EQ(xmp_segment_open(&segment, name.c_str(), &options), 0);
        MUST_EQ(xmp_segment_mutex(segment, "held", &held), 0);
        MUST_EQ(xmp_segment_mutex(segment, "released", &released), 0);
        MUST_EQ(xmp_mutex_lock(released) + xmp_mutex_unlock(released), 0);
        MUST_EQ(xmp_mutex_lock(held), expected);
        raise(SIGKILL);
    };
    CHECK(in_child([&] { start(0); }) == 128 + SIGKILL);
    CHECK(in_child([&] { start(EOWNERDEAD); }) == 128 + SIGKILL);
}

TEST_CASE("a stopped owner is not robbed") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    Process owner = owner_of(mutex);
    owner.stop();
    CHECK(caller([=] { return xmp_mutex_lock_for(mutex, 100'000'000); }).receive() == ETIMEDOUT);
    CHECK(xmp_mutex_trylock(mutex) == EBUSY);
}

TEST_CASE("the mutex passes down a chain of waiters, each killed once it is the owner") {
    constexpr int count = 8;
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    Process first = owner_of(mutex);
    std::vector<Process> waiters;
    waiters.reserve(count);
    for (int i = 0; i < count; ++i) {
        waiters.push_back(asleep_in([=] {
            MUST_EQ(xmp_mutex_lock(mutex), EOWNERDEAD);
            MUST_EQ(xmp_mutex_consistent(mutex), 0);
            return raise(SIGKILL);
        }));
    }
    first.kill();
    for (Process& waiter : waiters) {
        CHECK(waiter.join() == 128 + SIGKILL);
    }
}

TEST_CASE("a mutex that is kept for a stopped or killed waiter goes to another") {
    const Machine& machine = each_machine();
    for (const auto halt : {&Process::stop, &Process::kill}) {
        const Segment segment(machine);
        xmp_mutex* mutex = segment.mutex();
        const xmp::os::OpenSegment inside = inspect(segment);
        const auto* state = inside.at<xmp::core::MutexState>(inside.layout.heap);
        REQUIRE(xmp_mutex_trylock(mutex) == 0);
        Process starving = waiter_for(mutex);
        REQUIRE(in_child([=] {
                    while ((xmp::backend::Native::load(&state->word) & state->queued) == 0) {
                        usleep(100);
                    }
                }) == 0);
        (starving.*halt)();
        REQUIRE(xmp_mutex_unlock(mutex) == 0);
        CHECK(caller([=] { return xmp_mutex_lock(mutex); }).receive() == 0);
    }
}

TEST_CASE("a member that left breaks nothing, and a reset then changes nothing") {
    const Segment segment(each_machine());
    xmp_barrier* barrier = segment.barrier(2);
    having_called([=] {
        MUST_EQ(xmp_barrier_leave(barrier), EPERM);
        MUST_EQ(xmp_barrier_join(barrier) + xmp_barrier_join(barrier), 0);
        return xmp_barrier_leave(barrier);
    }).kill();
    const Process waiter = waiter_at(barrier);
    CHECK(xmp_barrier_reset(barrier) == 0);
    CHECK(xmp_barrier_wait_for(barrier, 0) == XMP_BARRIER_SERIAL);
    CHECK(waiter.receive() == 0);
}

TEST_CASE("the last arrival breaks the round if a member died after it had arrived") {
    const Segment segment(each_machine());
    xmp_barrier* barrier = segment.barrier(2);
    asleep_in([=] { return xmp_barrier_join(barrier) + xmp_barrier_wait(barrier); }).kill();
    CHECK(xmp_barrier_wait_for(barrier, 0) == EOWNERDEAD);
}

TEST_CASE("a waiter watches the members, though all earlier rounds were quick") {
    const Segment segment;
    xmp_barrier* barrier = segment.barrier(3);
    const auto member = [=](int rounds) {
        return Process([=](Channel& parent) {
            MUST_EQ(xmp_barrier_join(barrier), 0);
            int result = 0;
            for (int round = 0; round < rounds; ++round) {
                result = xmp_barrier_wait(barrier);
            }
            parent.send(result);
            pause();
        });
    };
    Process members[] = {member(100), member(100), member(101)};
    REQUIRE(members[0].receive() <= 0);
    REQUIRE(members[1].receive() <= 0);
    const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(20);
    while (!members[2].is_in_call(SYS_futex_waitv)) {
        REQUIRE(std::chrono::steady_clock::now() < deadline);
    }
    members[0].kill();
    CHECK(members[2].receive() == EOWNERDEAD);
}

TEST_CASE("late arrivals notice the deaths of all who watched for them") {
    const Segment segment(each_machine());
    xmp_barrier* barrier = segment.barrier(70);
    std::vector<Process> early;
    early.reserve(65);
    for (int i = 0; i < 65; ++i) {
        early.push_back(asleep_in([=] {
            MUST_EQ(xmp_barrier_join(barrier), 0);
            return xmp_barrier_wait(barrier);
        }));
        early.back().stop();
    }
    // Signals come faster than its sleeps run out.
    const Process late = asleep_in([=] {
        struct sigaction action {};
        action.sa_handler = [](int) {};
        sigaction(SIGALRM, &action, nullptr);
        ualarm(5000, 5000);
        return xmp_barrier_wait(barrier);
    });
    early.clear();
    CHECK(late.receive() == EOWNERDEAD);
}

TEST_CASE("a waiter that sleeps through a reset learns how its own round ended") {
    const Machine& machine = each_machine();
    for (const bool completed : {true, false}) {
        const Segment segment(machine);
        xmp_barrier* barrier = segment.barrier(2);
        Process member = member_of(barrier);
        Process sleeper = waiter_at(barrier);
        sleeper.stop();
        if (completed) {
            REQUIRE(xmp_barrier_wait_for(barrier, 0) == XMP_BARRIER_SERIAL);
        }
        member.kill();
        REQUIRE(xmp_barrier_reset(barrier) == 0);
        REQUIRE(completes_a_round(barrier, 2));
        sleeper.resume();
        CHECK(sleeper.receive() == (completed ? 0 : EOWNERDEAD));
    }
}

TEST_CASE("all survivors may reset at once and go straight on") {
    const Segment segment(each_machine());
    xmp_barrier* barrier = segment.barrier(4);
    for (int death = 0; death < 5; ++death) {
        member_of(barrier).kill();
        CHECK(failures_among(4, [=](int) {
                  MUST_EQ(xmp_barrier_reset(barrier), 0);
                  MUST(xmp_barrier_wait(barrier) <= 0);
              }) == 0);
    }
}

TEST_CASE("dead waiters on a condition take no signal and hold up no broadcast") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    xmp_cond* cond = segment.cond();
    for (const auto wake : {xmp_cond_signal, xmp_cond_broadcast, xmp_cond_signal}) {
        Process older = waiter_on(cond, mutex);
        const Process living = waiter_on(cond, mutex);
        waiter_on(cond, mutex).kill();
        older.kill();
        CHECK(caller([=] { return wake(cond); }).receive() == 0);
        CHECK(living.receive() == 0);
    }
}

TEST_CASE("an owner that dies before it can signal ends the wait") {
    const Segment segment(each_machine());
    const Process waiter = waiter_on(segment.cond(), segment.mutex());
    owner_of(segment.mutex()).kill();
    CHECK(waiter.receive() == EOWNERDEAD);
}

TEST_CASE("a thread outlives a close and a reopen, and its robust pthread mutexes still work") {
    const Segment segment(each_machine());
    constexpr size_t size = 2 * sizeof(pthread_mutex_t);
    auto* own = static_cast<pthread_mutex_t*>(
        mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0));
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
    REQUIRE(pthread_mutex_init(own, &attributes) + pthread_mutex_init(own + 1, &attributes) == 0);
    having_called([&] {
        in_lingering_thread([&] {
            MUST_EQ(pthread_mutex_lock(own), 0);
            MUST_EQ(xmp_mutex_lock(segment.mutex()), 0);
            std::thread([&] { MUST_EQ(xmp_segment_close(segment.get()), 0); }).join();
            MUST_EQ(pthread_mutex_lock(own + 1), 0);
            xmp_segment* again = nullptr;
            xmp_mutex* mutex = nullptr;
            MUST_EQ(xmp_segment_open(&again, segment.name().c_str(), nullptr), 0);
            MUST_EQ(xmp_segment_mutex(again, "mutex", &mutex), 0);
            MUST_EQ(xmp_mutex_lock(mutex), EOWNERDEAD);
            std::thread([&] { MUST_EQ(xmp_segment_close(again), 0); }).join();
        });
        return 0;
    }).kill();
    for (pthread_mutex_t* mutex : {own, own + 1}) {
        CHECK(in_child([=] { MUST_EQ(pthread_mutex_lock(mutex), EOWNERDEAD); }) == 0);
    }
    munmap(own, size);
}

TEST_SUITE_END();
