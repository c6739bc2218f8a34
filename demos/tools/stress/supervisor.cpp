#include "supervisor.hpp"

#include <sys/wait.h>
#include <unistd.h>

#include <cinttypes>
#include <csignal>
#include <cstdio>

#include "sabotage.hpp"
#include "worker.hpp"

namespace stress {

using namespace std::chrono_literals;

Totals totals_of(const Oracle& oracle) {
    Totals totals;
    for (const ActorFacts& actor : oracle.actors) {
        totals.operations += actor.operations;
    }
    for (const MonitorFacts& monitor : oracle.monitors) {
        totals.updates += monitor.version;
        totals.recoveries += monitor.recoveries;
    }
    for (const TeamFacts& team : oracle.teams) {
        totals.rounds += team.rounds;
        totals.breaks += team.breaks;
    }
    for (const Count& kills : oracle.kills) {
        totals.kills += kills;
    }
    return totals;
}

Supervisor::Supervisor(const Plan& plan, const Limits& limits, const Oracle& oracle)
    : plan_(plan),
      limits_(limits),
      oracle_(oracle),
      random_(plan.seed),
      crew_(plan.procs, [&](size_t process) { work(plan, oracle, process); }) {
    const double now = program::seconds_now();
    for (const ActorFacts& actor : oracle.actors) {
        pulses_.push_back({&actor.operations, 0, now});
    }
    for (const MonitorFacts& monitor : oracle.monitors) {
        pulses_.push_back({&monitor.version, 0, now});
    }
    for (const TeamFacts& team : oracle.teams) {
        pulses_.push_back({&team.rounds, 0, now});
    }
}

Supervisor::~Supervisor() {
    if (shown_ != began_) {
        std::fputs("\r\33[K", stderr);
    }
}

void Supervisor::run() {
    // A kill would also end a hang, and hide it. So kills come in bursts, and after each one
    // everything must move again unaided.
    constexpr int burst = 32;
    do {
        for (int i = 0; i < burst && plan_.kill && !done(); ++i) {
            kill_some();
        }
        await_progress();
    } while (!done());

    oracle_.run().stopping = true;
    pulses_.resize(plan_.actors());
    while (crew_.running()) {
        watch(10ms);
    }
    require(!oracle_.run().claimed, "a worker was killed while it reported a violation");
}

bool Supervisor::enough_kills() const {
    return limits_.kills != 0 && kills_ >= limits_.kills;
}

bool Supervisor::done() const {
    return enough_kills() || program::seconds_now() - began_ >= limits_.seconds;
}

// Several at once, and so soon after the last that some are still starting, or recovering.
void Supervisor::kill_some() {
    watch(std::chrono::microseconds(random_() % 300));
    const size_t surely = random_() % plan_.procs;
    std::vector<size_t> victims;
    for (size_t process = 0; process < plan_.procs; ++process) {
        if ((process == surely || random_() % 4 == 0) && !enough_kills()) {
            victims.push_back(process);
            ++kills_;
            ++oracle_.kills[process];
            crew_.strike(process);
            if (fate_of(process, oracle_.restarts[process]) == Fate::memory_freed) {
                free_memory_of(crew_.pid(process));
            }
        }
    }
    for (const size_t process : victims) {
        const program::Crew::Exit exit = crew_.kill(process);
        if (!WIFSIGNALED(exit.status) || WTERMSIG(exit.status) != SIGKILL) {
            judge(exit);
        }
        ++oracle_.restarts[process];
        crew_.start(process);
    }
}

void Supervisor::await_progress() {
    const double since = program::seconds_now();
    check_pulses(since);
    const auto moved = [&](const Pulse& pulse) { return pulse.changed > since; };
    while (!std::ranges::all_of(pulses_, moved)) {
        watch(plan_.kill ? 200us : 10ms);
    }
}

void Supervisor::watch(std::chrono::microseconds time) {
    const std::optional<program::Crew::Exit> exit = crew_.wait(time);
    require(!oracle_.run().failed, oracle_.run().failure);
    if (exit) {
        judge(*exit);
    }
    const double now = program::seconds_now();
    check_pulses(now);
    show_progress(now);
}

void Supervisor::judge(const program::Crew::Exit& exit) const {
    if (exit.status != 0 || !oracle_.run().stopping) {
        throw Violation(exit.described());
    }
}

void Supervisor::check_pulses(double now) {
    for (size_t i = 0; i < pulses_.size(); ++i) {
        Pulse& pulse = pulses_[i];
        if (const uint64_t count = *pulse.count; count != pulse.seen) {
            pulse = {pulse.count, count, now};
        } else if (now - pulse.changed < limits_.hang_seconds) {
            continue;
        } else if (i >= plan_.actors()) {
            throw Violation(i < plan_.actors() + plan_.objects
                                ? "hang: a monitor is no longer updated"
                                : "hang: a barrier no longer completes a round");
        } else {
            const char* doing = oracle_.actors[i].doing;
            throw Violation("hang: actor " + std::to_string(i) + " is stuck " + doing);
        }
    }
}

void Supervisor::show_progress(double now) {
    static const bool terminal = isatty(STDERR_FILENO) == 1;
    if (terminal && now - shown_ >= 0.25) {
        shown_ = now;
        const Totals totals = totals_of(oracle_);
        std::fprintf(stderr,
                     "\r%.1f s: %" PRIu64 " operations, %" PRIu64 " rounds, %" PRIu64 " kills\33[K",
                     now - began_, totals.operations, totals.rounds, totals.kills);
    }
}

}  // namespace stress
