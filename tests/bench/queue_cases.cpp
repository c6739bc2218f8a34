// The queue: throughput.
#include "queue_adapters.hpp"

namespace bench {
namespace {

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

void add_queue_cases(std::vector<Case>& cases) {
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
