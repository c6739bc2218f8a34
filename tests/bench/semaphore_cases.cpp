// The semaphore: throughput.
#include "semaphore_adapters.hpp"

namespace bench {
namespace {

// Each process waits for its own semaphore, and posts the next one's.
Case in_turn(Team team, const char* title, double ratio) {
    const auto measure = [=]<class Semaphores>(double seconds) {
        const Arena<Semaphores> arena;
        Semaphores& semaphores = arena.adapter();
        const Outcome outcome = run(team, seconds, [&](int index, const Stop& stop) {
            Tally tally;
            const int next = (index + 1) % team.processes;
            for (bool last = false; !last; ++tally.operations) {
                semaphores.wait(index);
                last = stop.load(std::memory_order_relaxed);
                semaphores.post(next);
            }
            return tally;
        });
        return per_operation(outcome, outcome.operations);
    };
    return sliced_if(team.processes == 1, {"Semaphore",
                                           {{title, "ns", {{{GlibcSemaphores::name}, ratio}}}},
                                           contenders<OurSemaphores, GlibcSemaphores>(measure)});
}

}  // namespace

void add_semaphore_cases(std::vector<Case>& cases) {
    cases.push_back(in_turn({1}, "alone", 0.95));
    cases.push_back(in_turn({2}, "2 processes in turn", 3));
}

}  // namespace bench
