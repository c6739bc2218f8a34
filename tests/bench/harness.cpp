#include "harness.hpp"

#include <sched.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <chrono>
#include <stdexcept>
#include <thread>

#include "support/process.hpp"

namespace bench {
namespace {

constexpr int most_processes = 256;

struct Board {
    alignas(apart) Stop stop{false};
    struct alignas(apart) Report {
        Tally tally;
        double end_ns;
        double cpu_ns;
    } reports[most_processes];
};

double read_clock(clockid_t clock) {
    timespec time{};
    clock_gettime(clock, &time);
    return static_cast<double>(time.tv_sec) * 1e9 + static_cast<double>(time.tv_nsec);
}

cpu_set_t allowed_cpus() {
    cpu_set_t set;
    sched_getaffinity(0, sizeof set, &set);
    return set;
}

// Confines the caller to the nth of its CPUs, counting round.
void pin(int nth) {
    const cpu_set_t allowed = allowed_cpus();
    nth %= CPU_COUNT(&allowed);
    size_t cpu = 0;
    while (!CPU_ISSET(cpu, &allowed) || nth-- > 0) {
        ++cpu;
    }
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(cpu, &one);
    sched_setaffinity(0, sizeof one, &one);
}

std::vector<test::Process> start_neighbours(Crowd crowd) {
    std::vector<test::Process> neighbours;
    for (int i = 0; crowd == Crowd::busy_neighbours && i < cpu_count(); ++i) {
        neighbours.emplace_back([i](test::Channel&) {
            pin(i);
            work(UINT64_MAX);
        });
    }
    return neighbours;
}

}  // namespace

double now_ns() {
    return read_clock(CLOCK_MONOTONIC);
}

double cpu_ns() {
    return read_clock(CLOCK_PROCESS_CPUTIME_ID);
}

int cpu_count() {
    const cpu_set_t allowed = allowed_cpus();
    return CPU_COUNT(&allowed);
}

double quantile(std::vector<double> values, double fraction) {
    std::sort(values.begin(), values.end());
    const auto place = static_cast<size_t>(fraction * static_cast<double>(values.size()));
    return values.at(std::min(place, values.size() - 1));
}

[[gnu::noinline, gnu::aligned(64)]] void work(uint64_t steps) {
    // A chain of multiplications, so that its speed does not depend on how the loop is fetched.
    uint64_t value = steps;
    for (; steps != 0; --steps) {
        value *= value;
        __asm__ volatile("" : "+r"(value));
    }
}

uint64_t steps_for_ns(double ns) {
    static const double step_ns = [] {
        constexpr uint64_t steps = 1'000'000;
        std::vector<double> times(21);
        for (double& time : times) {
            const double start = cpu_ns();
            work(steps);
            time = (cpu_ns() - start) / steps;
        }
        return quantile(times, 0.5);
    }();
    return static_cast<uint64_t>(ns / step_ns);
}

xmp::segment private_segment(xmp::segment::options options) {
    const std::string name = "xmp-bench-" + std::to_string(getpid());
    options.flags = XMP_SEGMENT_CREATE_ONLY;
    options.backend = options.backend != 0 ? options.backend : XMP_BACKEND_NATIVE;
    options.cache = options.cache != 0 ? options.cache : XMP_CACHE_COHERENT;
    xmp::segment segment(name, options);
    xmp::segment::unlink(name);
    return segment;
}

std::string Team::described() const {
    const char* const crowds[] = {"", ", busy neighbours", ", one CPU"};
    return (processes == 1 ? "alone" : std::to_string(processes) + " processes") +
           crowds[static_cast<int>(crowd)];
}

Outcome run(Team team, double seconds, const std::function<Tally(int, const Stop&)>& body,
            const std::function<void()>& prepare) {
    const Shared<Board> board;
    const std::vector<test::Process> neighbours = start_neighbours(team.crowd);
    int gate[2];  // closing it starts all at once
    verify(team.processes <= most_processes && pipe(gate) == 0, "cannot start the processes");
    std::vector<test::Process> workers;
    workers.reserve(static_cast<size_t>(team.processes));
    for (int index = 0; index < team.processes; ++index) {
        workers.emplace_back([&](test::Channel& parent) {
            const cpu_set_t allowed = allowed_cpus();
            pin(team.crowd == Crowd::one_cpu ? 0 : index);
            prepare();
            close(gate[1]);
            parent.send();
            char nothing = 0;
            MUST(read(gate[0], &nothing, 1) == 0);
            if (team.crowd != Crowd::one_cpu) {
                sched_setaffinity(0, sizeof allowed, &allowed);
            }
            const double cpu_before = cpu_ns();
            const Tally tally = body(index, board->stop);
            board->reports[index] = {tally, now_ns(), cpu_ns() - cpu_before};
            parent.send();
            parent.receive();  // an early exit would take CPU from those still being timed
        });
        workers.back().receive();
    }

    const double start = now_ns();
    close(gate[1]);
    close(gate[0]);
    std::this_thread::sleep_for(std::chrono::duration<double>(seconds));
    board->stop = true;

    Outcome outcome{};
    for (size_t index = 0; index < workers.size(); ++index) {
        workers[index].receive();
        const Board::Report& report = board->reports[index];
        outcome.tallies.push_back(report.tally);
        outcome.operations += report.tally.operations;
        outcome.wall_ns = std::max(outcome.wall_ns, report.end_ns - start);
        outcome.cpu_ns += report.cpu_ns;
    }
    return outcome;
}

// The processes are grandchildren, which need no descriptor each.
void among(int processes, const std::function<void()>& call, const std::function<void()>& body) {
    test::Process family([&](test::Channel& parent) {
        const Shared<std::atomic<int>> ready;
        std::vector<pid_t> children;
        for (int made = 0; made < processes; ++made) {
            children.push_back(fork());
            MUST(children.back() >= 0);
            if (children.back() == 0) {
                prctl(PR_SET_PDEATHSIG, SIGKILL);
                call();
                ++*ready;
                pause();
            }
        }
        while (*ready != processes) {
            usleep(100);
        }
        parent.send();
        parent.receive();
        for (const pid_t child : children) {
            kill(child, SIGKILL);
        }
        while (wait(nullptr) > 0) {
        }
    });
    family.receive();
    body();
    family.send();
    verify(family.join() == 0, "the idle processes failed");
}

void verify(bool right, const std::string& complaint) {
    if (!right) {
        throw std::runtime_error(complaint);
    }
}

}  // namespace bench
