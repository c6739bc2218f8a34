// Kills a process at every point of a call, under ptrace.
//
// Survivors see only shared memory and the kernel, so the instructions between two effects on those
// are all one point. A story is told again and again, with the kill one effect later each time.
#pragma once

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
#include <utility>

#include "isolation.hpp"
#include "peers.hpp"

namespace test {

using Step = std::function<void()>;

inline constexpr uint32_t max_cores = 6;

// The system call that a stopped child is in, or has just made.
struct SystemCall {
    long number;  // negative if there is none
    uint64_t second_argument;
};

inline user_regs_struct registers_of(pid_t child) {
    user_regs_struct registers{};
    iovec buffer{&registers, sizeof registers};
    ptrace(PTRACE_GETREGSET, child, long{NT_PRSTATUS}, &buffer);
    return registers;
}

#ifdef __x86_64__

inline SystemCall system_call_of(pid_t child) {
    const user_regs_struct registers = registers_of(child);
    return {static_cast<long>(registers.orig_rax), registers.rsi};
}

inline bool can_step_atomics() {
    return true;
}

#else

// The kernel has forgotten the call when it reports a step, so the last instruction must tell.
inline SystemCall system_call_of(pid_t child) {
    constexpr uint32_t svc = 0xd4000001;
    const user_regs_struct registers = registers_of(child);
    const long code = ptrace(PTRACE_PEEKTEXT, child, registers.pc - sizeof svc, nullptr);
    return {static_cast<uint32_t>(code) == svc ? static_cast<long>(registers.regs[8]) : -1,
            registers.regs[1]};
}

// A step between an exclusive load and its store fails the store, every time.
inline bool can_step_atomics() {
    return (getauxval(AT_HWCAP) & HWCAP_ATOMICS) != 0;
}

#endif

// One telling of a story.
class Trial {
public:
    Trial(int effects, size_t size) : segment(options_for(size)), effects_(effects) {}

    // Runs `prepare` and then `call` in a child, which is killed part-way through `call`.
    void kill_during(const Step& prepare, const Step& call) {
        int left = effects_;
        finished = kill_when(prepare, call, [&] { return left-- == 0; });
    }

    // The same, as soon as `is_time`, which is asked at each point. True if the call returned
    // first.
    bool kill_when(const Step& prepare, const Step& call, const std::function<bool()>& is_time) {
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
        bool returned = false;
        for (bool due = is_time(); !due && !returned;) {
            ptrace(calls_only ? PTRACE_SYSCALL : PTRACE_SINGLESTEP, victim.pid(), nullptr, nullptr);
            returned = next_stop(victim) == SIGSTOP;
            const auto [number, operation] = system_call_of(victim.pid());
            if (number == SYS_futex_waitv ||
                (number == SYS_futex && operation == FUTEX_WAIT_BITSET)) {
                std::exchange(after_first_sleep, [] {})();
            }
            if ((number >= 0 && number != SYS_clock_gettime) || before != memory) {
                before = memory;
                due = is_time();
            }
        }
        return returned;
    }

    // The same, for a victim that has its core id already.
    void kill_during(const Step& call) {
        kill_during([&] { MUST(xmp_core_id(segment.get()) >= 0); }, call);
    }

    const Segment segment;
    xmp_mutex* const mutex = segment.mutex();
    xmp_cond* const cond = segment.cond();
    xmp_barrier* const barrier = segment.barrier(2);

    bool calls_only = false;  // the call touches no shared memory, so system calls are its effects
    Step after_first_sleep = [] {};
    bool finished = false;  // the call returned before the kill

private:
    static xmp_segment_options options_for(size_t size) {
        xmp_segment_options options = small(max_cores);
        options.size += size;
        return options;
    }

    static int next_stop(const Process& victim) {
        int status = 0;
        if (waitpid(victim.pid(), &status, 0) < 0 || !WIFSTOPPED(status)) {
            FAIL("the victim ended by itself");
        }
        return WSTOPSIG(status);
    }

    int effects_;
};

inline bool got_mutex(int64_t result) {
    return result == 0 || result == EOWNERDEAD;
}

// Every id is free but the keeper's, objects can be made, and the three that there are work.
inline void check_aftermath(const Trial& trial) {
    xmp_barrier* everyone = nullptr;
    const uint32_t others = max_cores - (inspect(trial.segment).cores.find_keeper(false) ? 2 : 1);
    CHECK(failures_among(static_cast<int>(others), [&](int) {
              MUST(got_mutex(xmp_mutex_lock(trial.mutex)));
              MUST_EQ(xmp_mutex_unlock(trial.mutex), 0);
              MUST_EQ(xmp_cond_broadcast(trial.cond), 0);
              MUST_EQ(xmp_segment_barrier(trial.segment.get(), "all", others, &everyone), 0);
              MUST(xmp_barrier_wait(everyone) <= 0);
          }) == 0);
}

// The segment has `size` bytes more than a small one.
inline void at_every_point(const std::function<void(Trial&)>& story, size_t size = 0) {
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
        Trial trial(effects, size);
        story(trial);
        check_aftermath(trial);
        finished = trial.finished;
    }
    sched_setaffinity(0, sizeof all, &all);
    CHECK(effects > 3);  // the start, the return and its signal are there in any case
}

}  // namespace test
