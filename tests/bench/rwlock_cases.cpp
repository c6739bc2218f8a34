// The reader-writer lock: throughput.
#include "rwlock_adapters.hpp"

namespace bench {
namespace {

// One operation in each `period` is a write; with 0, none is. The lock has had 64 readers.
Case reading(Team team, const char* title, uint64_t period, double ratio) {
    const auto measure = [=]<class Lock>(double seconds) {
        const Arena<Lock> arena;
        Lock& lock = arena.adapter();
        used_by(64, [&] { lock.read(), lock.unlock(); });
        volatile uint64_t& counter = arena.counter();
        const Outcome outcome = run(team, seconds, [&](int, const Stop& stop) {
            Tally tally;
            uint64_t writes = 0;
            for (uint64_t left = period; !stop.load(std::memory_order_relaxed);
                 ++tally.operations) {
                if (--left == 0) {
                    left = period;
                    lock.write();
                    counter = counter + 1;
                    ++writes;
                } else {
                    lock.read();
                    [[maybe_unused]] const uint64_t seen = counter;
                }
                lock.unlock();
            }
            return Tally{tally.operations, static_cast<double>(writes)};
        });
        double writes = 0;
        for (const Tally& tally : outcome.tallies) {
            writes += tally.figure;
        }
        verify(static_cast<double>(counter) == writes, std::string(Lock::name) + " lost updates");
        return per_operation(outcome, outcome.operations);
    };
    return sliced_if(team.processes == 1,
                     {"Reader-writer lock",
                      {{team.described() + ", " + title, "ns", {{{GlibcRwLock::name}, ratio}}}},
                      contenders<OurRwLock, GlibcRwLock>(measure)});
}

}  // namespace

void add_rwlock_cases(std::vector<Case>& cases) {
    cases.push_back(reading({1}, "reading", 0, 1.4));
    cases.push_back(reading({4}, "reading", 0, 5));
    cases.push_back(reading({4}, "1% writes", 100, 3));
    cases.push_back(reading({4}, "10% writes", 10, 1));
    cases.push_back(reading({1}, "writing", 1, 0.8));
}

}  // namespace bench
