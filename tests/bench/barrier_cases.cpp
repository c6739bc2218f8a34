// The barrier: the time of one round.
#include <unistd.h>

#include <sstream>

#include "adapters.hpp"
#include "support/process.hpp"

namespace bench {
namespace {

const std::string mpi = "Open MPI";

// The first process names the last round before it arrives there, so that all stop together. A
// barrier that let anyone through early would make their counts differ.
template <class Barrier>
[[gnu::noinline, gnu::aligned(64)]] Tally circle(Barrier& barrier, volatile uint64_t& last_round,
                                                 bool leads, const Stop& stop) {
    uint64_t round = 0;
    do {
        ++round;
        if (leads && stop.load(std::memory_order_relaxed)) {
            last_round = round;
        }
        barrier.wait();
    } while (last_round == 0 || round < last_round);
    return {round};
}

std::vector<Figure> measure_mpi(int processes, double seconds) {
    // Shared memory for the ranks, and loopback alone for their start-up.
    const test::Finished finished = test::run_program(
        {"mpirun", "--oversubscribe", "--host", "localhost:" + std::to_string(cpu_count()), "-n",
         std::to_string(processes), MPI_BARRIER_PROGRAM, std::to_string(seconds)},
        {"OMPI_MCA_pml=ob1", "OMPI_MCA_btl=^tcp,openib,ofi,uct", "OMPI_MCA_oob_tcp_if_include=lo",
         "OMPI_MCA_plm=isolated", "OMPI_ALLOW_RUN_AS_ROOT=1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1"});
    Figure figure{};
    std::istringstream(finished.out) >> figure.value >> figure.cpu;
    verify(finished.status == 0 && figure.value > 0, "mpirun failed: " + finished.err);
    return {figure};
}

Case rounds(Team team, std::vector<Target> targets) {
    const auto measure = [=]<class Barrier>(double seconds) {
        const auto count = static_cast<unsigned>(team.processes);
        const Arena<Barrier> arena(count);
        seconds *= count > 16 ? 5 : 1;  // so many take tens of milliseconds to get going
        const Outcome outcome = run(
            team, seconds,
            [&](int index, const Stop& stop) {
                return circle(arena.adapter(), arena.counter(), index == 0, stop);
            },
            [&] { arena.adapter().join(); });
        verify(outcome.operations == arena.counter() * count,
               std::string(Barrier::name) + " let a process through early");
        return per_operation(outcome, arena.counter());
    };
    Case result{"Barrier",
                {{team.described(), "ns", std::move(targets)}},
                contenders<OurBarrier, GlibcBarrier, YieldBarrier>(measure)};
    if (team.crowd == Crowd::none && team.processes <= cpu_count()) {
        result.contenders.push_back(contenders<KitBarrier>(measure).front());
    }
    if (team.crowd == Crowd::none && team.processes <= 16 &&
        access(MPI_BARRIER_PROGRAM, X_OK) == 0) {
        result.contenders.push_back(
            {mpi, [=](double seconds) { return measure_mpi(team.processes, seconds); }});
    }
    return result;
}

}  // namespace

void add_barrier_cases(std::vector<Case>& cases) {
    const std::string glibc = GlibcBarrier::name;
    cases.push_back(rounds({2}, {{{glibc}, 50}, {{mpi}, 2}, {{KitBarrier::name}, 1 / 1.3}}));
    for (const int processes : {4, 16, 160}) {
        cases.push_back(rounds({processes}, {{{glibc}, processes < 160 ? 2.0 : 1.0}}));
    }
    for (const Crowd crowd : {Crowd::busy_neighbours, Crowd::one_cpu}) {
        for (const int processes : {2, 4, 16}) {
            cases.push_back(rounds({processes, crowd}, {{{glibc}, 0.9}}));
        }
    }
}

}  // namespace bench
