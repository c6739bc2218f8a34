// The reader-writer lock, the semaphore and the queue.
#include "kin_adapters.hpp"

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
    return {"Reader-writer lock",
            {{team.described() + ", " + title, "ns", {{{GlibcRwLock::name}, ratio}}}},
            contenders<OurRwLock, GlibcRwLock>(measure)};
}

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
    return {"Semaphore",
            {{title, "ns", {{{GlibcSemaphores::name}, ratio}}}},
            contenders<OurSemaphores, GlibcSemaphores>(measure)};
}

template <class... Queues>
Case messages(const char* table, Team team, std::vector<Target> targets) {
    const auto measure = [=]<class Queue>(double seconds) {
        Queue queue;
        const Outcome outcome = run(team, seconds, [&](int index, const Stop& stop) {
            Message message{};
            uint64_t count = 0;
            do {
                if (index == 0) {
                    message.number = stop.load(std::memory_order_relaxed) ? 0 : count + 1;
                    queue.send(message);
                } else {
                    queue.receive(message);
                }
            } while (message.number == ++count);
            return Tally{count};
        });
        verify(outcome.tallies[0].operations == outcome.tallies[1].operations,
               std::string(Queue::name) + " lost a message");
        return per_operation(outcome, outcome.tallies[0].operations);
    };
    return {table,
            {{"64-byte messages, " + team.described(), "ns", std::move(targets)}},
            contenders<Queues...>(measure)};
}

}  // namespace

void add_kin_cases(std::vector<Case>& cases) {
    cases.push_back(reading({1}, "reading", 0, 1.4));
    cases.push_back(reading({4}, "reading", 0, 5));
    cases.push_back(reading({4}, "1% writes", 100, 3));
    cases.push_back(reading({4}, "10% writes", 10, 1));
    cases.push_back(reading({1}, "writing", 1, 0.8));
    cases.push_back(in_turn({1}, "alone", 0.95));
    cases.push_back(in_turn({2}, "2 processes in turn", 3));
    cases.push_back(messages<OurQueue, BoostQueue, Pipe>(
        "Queue", {2}, {{{BoostQueue::name}, 1.5}, {{Pipe::name}, 4}}));
    cases.push_back(messages<OurQueue, BoostQueue, Pipe>("Queue", {2, Crowd::busy_neighbours},
                                                         {{{BoostQueue::name, Pipe::name}, 1}}));
    for (const Crowd crowd : {Crowd::none, Crowd::busy_neighbours}) {
        cases.push_back(messages<RingQueue<OurMonitor>, RingQueue<GlibcMonitor>>(
            "Ring on a mutex and conditions", {2, crowd}, {{{GlibcMonitor::name}, 1}}));
    }
}

}  // namespace bench
