// Kills a process at every point of a call, under ptrace.
//
// Survivors see only shared memory and the kernel, so the instructions between two effects on those
// are all one point. A story is told again and again, with the kill one effect later each time.
#if defined(__x86_64__) || defined(__aarch64__)

#include <elf.h>
#include <linux/futex.h>
#include <sched.h>
#include <sys/auxv.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/user.h>
#include <sys/wait.h>

#include <csignal>
#include <cstring>
#include <latch>
#include <optional>
#include <thread>
#include <utility>

#include "homes.hpp"

using namespace test;

TEST_SUITE_BEGIN("stepping");

namespace {

using Step = std::function<void()>;

constexpr uint32_t max_cores = 6;

// The system call that a stopped child is in, or has just made.
struct SystemCall {
    long number;  // negative if there is none
    uint64_t second_argument;
};

user_regs_struct registers_of(pid_t child) {
    user_regs_struct registers{};
    iovec buffer{&registers, sizeof registers};
    ptrace(PTRACE_GETREGSET, child, long{NT_PRSTATUS}, &buffer);
    return registers;
}

#ifdef __x86_64__

SystemCall system_call_of(pid_t child) {
    const user_regs_struct registers = registers_of(child);
    return {static_cast<long>(registers.orig_rax), registers.rsi};
}

bool can_step_atomics() {
    return true;
}

#else

// The kernel has forgotten the call when it reports a step, so the last instruction must tell.
SystemCall system_call_of(pid_t child) {
    constexpr uint32_t svc = 0xd4000001;
    const user_regs_struct registers = registers_of(child);
    const long code = ptrace(PTRACE_PEEKTEXT, child, registers.pc - sizeof svc, nullptr);
    return {static_cast<uint32_t>(code) == svc ? static_cast<long>(registers.regs[8]) : -1,
            registers.regs[1]};
}

// A step between an exclusive load and its store fails the store, every time.
bool can_step_atomics() {
    return (getauxval(AT_HWCAP) & HWCAP_ATOMICS) != 0;
}

#endif

// One telling of a story.
class Trial {
public:
    explicit Trial(int effects) : effects_(effects) {}

    // Runs `prepare` and then `call` in a child, which is killed part-way through `call`.
    void kill_during(const Step& prepare, const Step& call) {
        const Process victim([&](Channel&) {
            prepare();
            MUST_EQ(ptrace(PTRACE_TRACEME, 0, nullptr, nullptr), 0);
            const pid_t self = getpid();
            kill(self, SIGSTOP);
            call();
            kill(self, SIGSTOP);
        });
        REQUIRE(next_stop(victim) == SIGSTOP);
        const xmp::os::OpenSegment inside = inspect(segment);
        const std::string_view memory(inside.base, inside.layout.total);
        std::string before(memory);
        for (int left = effects_; left > 0 && !finished;) {
            ptrace(calls_only ? PTRACE_SYSCALL : PTRACE_SINGLESTEP, victim.pid(), nullptr, nullptr);
            finished = next_stop(victim) == SIGSTOP;
            const auto [number, operation] = system_call_of(victim.pid());
            if (number == SYS_futex_waitv ||
                (number == SYS_futex && operation == FUTEX_WAIT_BITSET)) {
                std::exchange(after_first_sleep, [] {})();
            }
            if ((number >= 0 && number != SYS_clock_gettime) || before != memory) {
                before = memory;
                --left;
            }
        }
    }

    // The same, for a victim that has its core id already.
    void kill_during(const Step& call) {
        kill_during([&] { MUST(xmp_core_id(segment.get()) >= 0); }, call);
    }

    const Segment segment{small(max_cores)};
    xmp_mutex* const mutex = segment.mutex();
    xmp_cond* const cond = segment.cond();
    xmp_barrier* const barrier = segment.barrier(2);

    bool calls_only = false;  // the call touches no shared memory, so system calls are its effects
    Step after_first_sleep = [] {};
    bool finished = false;  // the call returned before the kill

private:
    static int next_stop(const Process& victim) {
        int status = 0;
        if (waitpid(victim.pid(), &status, 0) < 0 || !WIFSTOPPED(status)) {
            FAIL("the victim ended by itself");
        }
        return WSTOPSIG(status);
    }

    int effects_;
};

bool got_mutex(int64_t result) {
    return result == 0 || result == EOWNERDEAD;
}

// Every id is free, objects can be made, and the three that there are work.
void check_aftermath(const Trial& trial) {
    xmp_barrier* everyone = nullptr;
    CHECK(failures_among(max_cores - 1, [&](int) {
              MUST(got_mutex(xmp_mutex_lock(trial.mutex)));
              MUST_EQ(xmp_mutex_unlock(trial.mutex), 0);
              MUST_EQ(xmp_cond_broadcast(trial.cond), 0);
              MUST_EQ(xmp_segment_barrier(trial.segment.get(), "all", max_cores - 1, &everyone), 0);
              MUST(xmp_barrier_wait(everyone) <= 0);
          }) == 0);
}

void at_every_point(const std::function<void(Trial&)>& story) {
    if (lacking(can_step_atomics(), "the atomic instructions of ARMv8.1")) {
        return;
    }
    // A step is several times cheaper when both processes have one processor.
    cpu_set_t all;
    cpu_set_t one{};
    sched_getaffinity(0, sizeof all, &all);
    CPU_SET(static_cast<size_t>(sched_getcpu()), &one);
    sched_setaffinity(0, sizeof one, &one);
    int effects = 0;
    for (bool finished = false; !finished; ++effects) {
        CAPTURE(effects);
        Trial trial(effects);
        story(trial);
        check_aftermath(trial);
        finished = trial.finished;
    }
    sched_setaffinity(0, sizeof all, &all);
    CHECK(effects > 3);  // the start, the return and its signal are there in any case
}

}  // namespace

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
        const Process sleeper([&](Channel& line) {
            while (xmp_mutex_owner(trial.mutex) < 0) {
                usleep(100);
            }
            line.send(xmp_mutex_lock(trial.mutex));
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

TEST_CASE("killed while sending, claiming, finishing and receiving") {
    at_every_point([](Trial& trial) {
        xmp_queue* queue = trial.segment.queue(3, 8);
        volatile int* step = trial.segment.data<int>();
        REQUIRE(xmp_queue_send(queue, "aaaaaaaa", 8) + xmp_queue_send(queue, "bbbbbbbb", 8) == 0);
        char text[8];
        trial.kill_during([&] {
            const void* lent = nullptr;
            MUST_EQ(xmp_queue_send(queue, "cccccccc", 8), 0);
            *step = 1;
            MUST_EQ(xmp_queue_claim(queue, &lent, nullptr, 0), 0);
            *step = 2;
            MUST_EQ(xmp_queue_done(queue, lent), 0);
            *step = 3;
            MUST_EQ(xmp_queue_receive(queue, text, 8, nullptr), 0);
        });
        std::string left;  // with a capital for EOWNERDEAD
        for (int result = 0;
             got_mutex(result = xmp_queue_receive_for(queue, text, 8, nullptr, 0));) {
            CHECK(std::string(text, 8) == std::string(8, text[0]));
            left += static_cast<char>(result == 0 ? text[0] : toupper(text[0]));
        }
        const char* allowed[][2] = {{"ab", "abc"}, {"abc", "Abc"}, {"Abc", "bc"}, {"bc", "c"}};
        CHECK_MESSAGE((left == allowed[*step][0] || left == allowed[*step][1]), left);
        for (int i = 0; i < 4; ++i) {
            CHECK(xmp_queue_send_for(queue, "", 0, 0) == (i < 3 ? 0 : ETIMEDOUT));
        }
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
