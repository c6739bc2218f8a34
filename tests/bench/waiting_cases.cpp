// Sleeping and waking: the condition, the cost of being blocked, and the time to notice a death.
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <thread>

#include "queue_adapters.hpp"
#include "rwlock_adapters.hpp"
#include "semaphore_adapters.hpp"
#include "support/seccomp.hpp"

namespace bench {
namespace {

using test::Channel;
using test::Process;

constexpr const char* recovery_table = "From kill to the waiter's return";

void sleep_ms(double ms) {
    std::this_thread::sleep_for(std::chrono::duration<double, std::milli>(ms));
}

Case ping_pong(Team team) {
    const auto measure = [=]<class Monitor>(double seconds) {
        const Arena<Monitor> arena;
        Monitor& monitor = arena.adapter();
        volatile uint64_t& turn = arena.counter();
        const Outcome outcome = run(team, seconds, [&](int index, const Stop& stop) {
            Tally tally;
            for (bool last = false; !last; ++tally.operations) {
                monitor.lock();
                while (turn % 2 != static_cast<uint64_t>(index)) {
                    monitor.wait();
                }
                last = stop;
                turn = turn + 1;
                monitor.signal();
                monitor.unlock();
            }
            return tally;
        });
        verify(turn == outcome.operations, std::string(Monitor::name) + " lost a turn");
        return per_operation(outcome, outcome.operations);
    };
    return {"Condition",
            {{"ping-pong, " + team.described(), "ns", {{{GlibcMonitor::name}, 1}}}},
            contenders<OurMonitor, GlibcMonitor>(measure)};
}

// Objects on which every call blocks, as long as the process that made them lives.
struct Obstacles {
    explicit Obstacles(xmp::segment& segment)
        : held(segment),
          silent(segment),
          incomplete(segment, 2U),
          written(segment),
          read(segment),
          spent(segment),
          empty(segment, "empty", 1) {
        held.lock();
        incomplete.join();
        written.write();
        read.read();
    }
    OurMonitor held;
    OurMonitor silent;
    OurBarrier incomplete;
    OurRwLock written;
    OurRwLock read;
    OurSemaphores spent;
    xmp::queue<Message> empty;
};

constexpr uint64_t blocked_ns = 10'000'000'000;

constexpr struct {
    const char* title;
    int (*call)(Obstacles&);
} blocked_calls[] = {
    {"mutex", [](Obstacles& on) { return xmp_mutex_lock_for(&on.held.mutex, blocked_ns); }},
    {"barrier",
     [](Obstacles& on) { return xmp_barrier_wait_for(&on.incomplete.barrier, blocked_ns); }},
    {"condition",
     [](Obstacles& on) {
         on.silent.lock();
         const int result = xmp_cond_wait_for(on.silent.conds, &on.silent.mutex, blocked_ns);
         on.silent.unlock();
         return result;
     }},
    {"reader", [](Obstacles& on) { return xmp_rwlock_rdlock_for(&on.written.lock, blocked_ns); }},
    {"writer", [](Obstacles& on) { return xmp_rwlock_wrlock_for(&on.read.lock, blocked_ns); }},
    {"semaphore",
     [](Obstacles& on) { return xmp_semaphore_wait_for(&on.spent.pair[1], blocked_ns); }},
    {"queue",
     [](Obstacles& on) {
         return xmp_queue_receive_for(on.empty.native_handle(), nullptr, 0, nullptr, blocked_ns);
     }},
};

// The share of a CPU that each of several waiters uses, all blocked at the same time. Each has a
// segment to itself, so that none is spared work by another.
std::vector<Figure> measure_idleness(double /*seconds*/) {
    constexpr int count = std::size(blocked_calls);
    const Arena<Obstacles> arenas[count];
    const Outcome outcome = run({count}, 0, [&](int index, const Stop&) {
        const double before = cpu_ns();
        MUST_EQ(blocked_calls[index].call(arenas[index].adapter()), ETIMEDOUT);
        return Tally{1, 100 * (cpu_ns() - before) / blocked_ns};
    });
    std::vector<Figure> figures(count);
    std::ranges::transform(outcome.tallies, figures.begin(),
                           [](const Tally& tally) { return Figure{tally.figure}; });
    return figures;
}

Case idleness() {
    Case result{"Blocked for 10 s", {}, {{OurMutex::name, measure_idleness}}, true};
    for (const auto& blocked : blocked_calls) {
        result.rows.push_back({blocked.title, "% of a CPU", {{{}, 0.2}}});
    }
    return result;
}

xmp::segment roomy_segment() {
    xmp::segment::options options;
    options.max_cores = 4096;
    return private_segment(options);
}

// Of a process that starts its threads by `start()`, once they have settled.
Figure idle_share(const std::function<void()>& start) {
    const Process idle([&](Channel& parent) {
        start();
        sleep_ms(3000);
        const double before = cpu_ns();
        sleep_ms(4000);
        parent.send(static_cast<int64_t>(cpu_ns() - before));
        _exit(0);
    });
    return {100 * static_cast<double>(idle.receive()) / 4e9};
}

std::vector<Figure> measure_idle_crowds(double /*seconds*/) {
    xmp::segment jobs = roomy_segment();
    xmp::queue<Message> queue(jobs, "jobs", 4);
    const Figure receivers = idle_share([&] {
        for (int thread = 0; thread < 1000; ++thread) {
            std::thread([&] { queue.receive(); }).detach();
        }
    });

    xmp::segment crowded = roomy_segment();
    const Shared<OurMonitor> monitor(crowded);
    Figure waiter{};
    among(
        4000, [&] { monitor->lock(), monitor->unlock(); },
        [&] {
            waiter = idle_share([&] {
                std::thread([&] {
                    for (monitor->lock();;) {
                        monitor->wait();
                    }
                }).detach();
            });
        });
    return {receivers, waiter};
}

Case idle_crowds() {
    return {"Idle crowds",
            {{"1,000 receivers", "% of a CPU", {{{}, 2}}},
             {"a condition's waiter among 4,000 processes", "% of a CPU", {{{}, 2}}}},
            {{OurMutex::name, measure_idle_crowds}},
            true};
}

// A process that reports when `call` returns EOWNERDEAD, and then stays as it is.
template <class Call>
Process survivor(Call call) {
    Process process([&](Channel& parent) {
        parent.send();
        const int result = call();
        const double time = now_ns();
        MUST_EQ(result, EOWNERDEAD);
        parent.send(static_cast<int64_t>(time));
        pause();
    });
    process.receive();
    process.await_sleep();
    return process;
}

template <class Call>
Process victim(Call call) {
    Process process([&](Channel& parent) {
        call();
        parent.send();
        pause();
    });
    process.receive();
    return process;
}

double microseconds_from_kill(const Process& killed, const Process& waiter) {
    const double start = now_ns();
    kill(killed.pid(), SIGKILL);
    return (static_cast<double>(waiter.receive()) - start) / 1e3;
}

// With `second_waiter`, the victim got the mutex while the waiter already slept.
template <class Lock>
double mutex_recovery(double waited_ms, bool second_waiter) {
    const Arena<Lock> arena;
    const auto lock = [&] { return arena.adapter().lock(); };
    const Process owner = victim(lock);
    const Process first = survivor(lock);
    sleep_ms(waited_ms);
    if (!second_waiter) {
        return microseconds_from_kill(owner, first);
    }
    const Process second = survivor(lock);
    sleep_ms(waited_ms);
    microseconds_from_kill(owner, first);
    return microseconds_from_kill(first, second);
}

double barrier_recovery(double waited_ms) {
    const Arena<OurBarrier> arena(2U);
    const Process member = victim([&] { arena.adapter().join(); });
    const Process waiter = survivor([&] { return arena.adapter().wait(); });
    sleep_ms(waited_ms);
    return microseconds_from_kill(member, waiter);
}

Case recovery() {
    const auto measure = []<class Lock>(double) {
        const auto median = [](auto trial) {
            std::vector<double> times(9);
            std::generate(times.begin(), times.end(), trial);
            return Figure{quantile(times, 0.5)};
        };
        // glibc's barrier never recovers, so its robust mutex is the yardstick there too.
        return std::vector{
            median([] { return mutex_recovery<Lock>(0, false); }),
            median([] { return mutex_recovery<Lock>(110, false); }),
            median([] { return mutex_recovery<Lock>(5, true); }),
            median([] {
                return std::is_same_v<Lock, OurMutex> ? barrier_recovery(5)
                                                      : mutex_recovery<Lock>(5, false);
            }),
        };
    };
    Case result{recovery_table, {}, contenders<OurMutex, RobustMutex>(measure)};
    for (const char* title : {"mutex, just asleep", "mutex, asleep for 110 ms",
                              "mutex, second waiter", "barrier (glibc: its mutex)"}) {
        result.rows.push_back({title, "µs", {{{RobustMutex::name}, 0.2}}});
    }
    return result;
}

// The kill comes just after the waiter has begun a whole sleep, which is the worst moment.
Case sandboxed_recovery() {
    const auto measure = [](double) {
        const Arena<OurMutex> arena;
        const Process owner = victim([&] { arena.adapter().lock(); });
        const Process waiter = survivor([&] {
            test::deny(SYS_futex_waitv, ENOSYS);
            return arena.adapter().lock();
        });
        sleep_ms(2);
        return std::vector{Figure{microseconds_from_kill(owner, waiter)}};
    };
    return {recovery_table,
            {{"mutex, futex_waitv denied", "µs", {{{}, 50'000}}}},
            {{OurMutex::name, measure}}};
}

}  // namespace

void add_waiting_cases(std::vector<Case>& cases) {
    for (const Crowd crowd : {Crowd::none, Crowd::busy_neighbours, Crowd::one_cpu}) {
        cases.push_back(ping_pong({2, crowd}));
    }
    cases.push_back(idleness());
    cases.push_back(idle_crowds());
    cases.push_back(recovery());
    cases.push_back(sandboxed_recovery());
}

}  // namespace bench
