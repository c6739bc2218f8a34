// Sleeping and waking: the condition, the cost of being blocked, and the time to notice a death.
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <thread>

#include "adapters.hpp"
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

// The share of a CPU that each of several waiters uses, all blocked at the same time.
std::vector<Figure> measure_idleness(double /*seconds*/) {
    const Arena<OurMonitor> held;
    const Arena<OurMonitor> silent;
    const Arena<OurBarrier> incomplete(2U);
    held.adapter().lock();
    incomplete.adapter().join();

    constexpr uint64_t ns = 10'000'000'000;
    const Outcome outcome = run({3}, 0, [&](int index, const Stop&) {
        OurMonitor& monitor = silent.adapter();
        MUST(index != 2 || monitor.lock() == 0);
        const double before = cpu_ns();
        const int result = index == 0   ? xmp_mutex_lock_for(&held.adapter().mutex, ns)
                           : index == 1 ? xmp_barrier_wait_for(&incomplete.adapter().barrier, ns)
                                        : xmp_cond_wait_for(monitor.conds, &monitor.mutex, ns);
        MUST_EQ(result, ETIMEDOUT);
        return Tally{1, 100 * (cpu_ns() - before) / ns};
    });
    return {{outcome.tallies[0].figure}, {outcome.tallies[1].figure}, {outcome.tallies[2].figure}};
}

Case idleness() {
    Case result{"Blocked for 10 s", {}, {{OurMutex::name, measure_idleness}}, true};
    for (const char* object : {"mutex", "barrier", "condition"}) {
        result.rows.push_back({object, "% of a CPU", {{{}, 0.2}}});
    }
    return result;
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

// With `second_in_line`, the victim got the mutex while the waiter already slept.
template <class Lock>
double mutex_recovery(double waited_ms, bool second_in_line) {
    const Arena<Lock> arena;
    const auto lock = [&] { return arena.adapter().lock(); };
    const Process owner = victim(lock);
    const Process first = survivor(lock);
    sleep_ms(waited_ms);
    if (!second_in_line) {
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
                              "mutex, second in line", "barrier (glibc: its mutex)"}) {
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
    cases.push_back(recovery());
    cases.push_back(sandboxed_recovery());
}

}  // namespace bench
