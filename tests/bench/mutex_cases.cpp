// The mutex: throughput, and fairness.
#include <algorithm>
#include <thread>

#include "adapters.hpp"

namespace bench {
namespace {

struct Load {
    const char* name;
    double inside_ns;
    double outside_ns;
};

constexpr Load empty{"empty", 0, 0};
constexpr Load brief{"100 ns in, 400 ns out", 100, 400};
constexpr Load heavy{"10 µs in, 10 µs out", 10'000, 10'000};

const std::vector<std::string> glibc = {PlainMutex::name, AdaptiveMutex::name, RobustMutex::name};
const std::vector<std::string> sleepers = {PlainMutex::name, AdaptiveMutex::name, RobustMutex::name,
                                           BoostMutex::name, Semaphore::name};

template <class Lock>
[[gnu::noinline, gnu::aligned(64)]] Tally hammer(Lock& lock, volatile uint64_t& counter,
                                                 const Stop& stop, uint64_t inside,
                                                 uint64_t outside) {
    uint64_t operations = 0;
    for (; !stop.load(std::memory_order_relaxed); ++operations) {
        lock.lock();
        counter = counter + 1;
        if (inside != 0) {
            work(inside);
        }
        lock.unlock();
        if (outside != 0) {
            work(outside);
        }
    }
    return {operations};
}

// Runs `body(lock, counter, index, stop)`, in which each operation adds one to the counter.
template <class Lock, class Body>
Outcome run_counted(Team team, double seconds, Body body) {
    const Arena<Lock> arena;
    Outcome outcome = run(team, seconds, [&](int index, const Stop& stop) {
        return body(arena.adapter(), arena.counter(), index, stop);
    });
    verify(arena.counter() == outcome.operations, std::string(Lock::name) + " lost updates");
    return outcome;
}

Case throughput(Team team, Load load, std::vector<Target> targets) {
    const uint64_t inside = steps_for_ns(load.inside_ns);
    const uint64_t outside = steps_for_ns(load.outside_ns);
    const auto measure = [=]<class Lock>(double seconds) {
        const Outcome outcome =
            run_counted<Lock>(team, seconds, [&](Lock& lock, auto& counter, int, const Stop& stop) {
                return hammer(lock, counter, stop, inside, outside);
            });
        return per_operation(outcome, outcome.operations);
    };
    return sliced_if(team.processes == 1,
                     {"Mutex",
                      {{team.described() + ", " + load.name, "ns", std::move(targets)}},
                      contenders<OurMutex, PlainMutex, AdaptiveMutex, RobustMutex, BoostMutex,
                                 Semaphore, KitLock, Floor>(measure)});
}

template <class Lock>
double timed_increment(Lock& lock, volatile uint64_t& counter) {
    const double start = now_ns();
    lock.lock();
    const double waited = now_ns() - start;
    counter = counter + 1;
    lock.unlock();
    return waited;
}

Case fairness() {
    const auto measure = []<class Lock>(double) -> std::vector<Figure> {
        constexpr int processes = 4;
        const Outcome outcome =
            run_counted<Lock>({processes}, 2, [](Lock& lock, auto& counter, int, const Stop& stop) {
                Tally tally;
                for (; !stop; ++tally.operations) {
                    tally.figure = std::max(tally.figure, timed_increment(lock, counter));
                }
                return tally;
            });
        uint64_t least = UINT64_MAX;
        double longest = 0;
        for (const Tally& tally : outcome.tallies) {
            least = std::min(least, tally.operations);
            longest = std::max(longest, tally.figure);
        }
        return {{static_cast<double>(least * processes) / static_cast<double>(outcome.operations)},
                {longest / 1e6}};
    };
    return {"Fairness",
            {{"4 processes for 2 s: least served", "of the mean", {{{}, 0.5}}, true},
             {"4 processes for 2 s: longest wait", "ms", {{{PlainMutex::name}, 1}}}},
            contenders<OurMutex, PlainMutex, AdaptiveMutex, RobustMutex>(measure)};
}

template <class Lock>
Tally visit_now_and_then(Lock& lock, volatile uint64_t& counter, const Stop& stop) {
    std::vector<double> waits;
    do {
        std::this_thread::sleep_for(std::chrono::milliseconds(1));
        waits.push_back(timed_increment(lock, counter));
    } while (!stop);
    return {waits.size(), quantile(waits, 0.99)};
}

Case starvation() {
    const uint64_t hold = steps_for_ns(100'000);
    const auto measure = [=]<class Lock>(double) -> std::vector<Figure> {
        const Outcome outcome =
            run_counted<Lock>({2}, 1, [&](Lock& lock, auto& counter, int index, const Stop& stop) {
                return index == 0 ? visit_now_and_then(lock, counter, stop)
                                  : hammer(lock, counter, stop, hold, 0);
            });
        return {{outcome.tallies[0].figure / 1e6}};
    };
    return {"Fairness",
            {{"against a 100 µs relocker for 1 s: 99th-percentile wait", "ms", {{{}, 5}}}},
            contenders<OurMutex, PlainMutex, AdaptiveMutex, RobustMutex>(measure)};
}

}  // namespace

void add_mutex_cases(std::vector<Case>& cases) {
    cases.push_back(throughput({1}, empty, {{{PlainMutex::name}, 2}, {{RobustMutex::name}, 3}}));
    for (const int processes : {2, 4, 16}) {
        cases.push_back(
            throughput({processes}, empty,
                       {{{RobustMutex::name, BoostMutex::name}, 3}, {{AdaptiveMutex::name}, 1.5}}));
    }
    cases.push_back(throughput({64}, empty, {{glibc, 1}}));
    for (const Load load : {brief, heavy}) {
        for (const int processes : {2, 4, 16}) {
            cases.push_back(throughput({processes}, load, {{sleepers, 1}}));
        }
    }
    for (const Crowd crowd : {Crowd::busy_neighbours, Crowd::one_cpu}) {
        for (const Load load : {empty, brief, heavy}) {
            cases.push_back(throughput({4, crowd}, load, {{glibc, 0.8}}));
        }
    }
    cases.push_back(fairness());
    cases.push_back(starvation());
}

}  // namespace bench
