// xmp_stress: a seeded random mix of every operation, judged against an oracle.
#include <sstream>

#include <xmp/xmp.hpp>

#include "books.hpp"
#include "monitor.hpp"
#include "other_locks.hpp"
#include "queues.hpp"
#include "quiet_rounds.hpp"
#include "supervisor.hpp"
#include "support/support.hpp"
#include "team.hpp"

namespace stress {
namespace {

std::string rerun_command(const char* path, const Plan& plan, const Limits& limits,
                          const xmp_segment_options& machine) {
    std::ostringstream command;
    command << path << " --backend " << program::backend_name(machine.backend) << " --cache "
            << program::cache_name(machine.cache) << " --seed " << plan.seed << " --procs "
            << plan.procs << " --threads " << plan.threads << " --objects " << plan.objects
            << " --seconds " << limits.seconds << " --hang-seconds " << limits.hang_seconds;
    if (limits.kills != 0) {
        command << " --kills " << limits.kills;
    } else if (plan.kill) {
        command << " --kill";
    } else if (plan.no_timer) {
        command << " --no-timer";
    }
    return command.str();
}

// What went wrong, or "".
std::string supervise(const Plan& plan, const Limits& limits, const Oracle& oracle) {
    struct ScratchRemover {
        std::string name;
        ~ScratchRemover() { xmp_segment_unlink(name.c_str()); }
    } const remover{plan.scratch()};
    Monitor::embed_all(xmp::segment(plan.segment).native_handle(), plan);
    // The verdict is in before the supervisor kills the workers, which would raise false alarms.
    Supervisor supervisor(plan, limits, oracle);
    try {
        const xmp::segment segment(plan.segment);
        Context context{plan, oracle, segment.native_handle(), 0, oracle.token_of(0), {}};
        Books(context).measure();
        supervisor.run();
        OtherLocks(context).audit();
        Queues(context).audit();
        Books(context).audit();
        require(oracle.run().timer_waits == 0, "lost wake-up: only the timer ended a wait");
    } catch (const Violation& violation) {
        oracle.fail(violation.what());
        return oracle.run().failed ? oracle.run().failure : violation.what();
    }
    return "";
}

int run(int argc, char** argv) {
    Plan plan;
    Limits limits;
    bool json = false;
    program::Flags flags("Runs a random mix of every libxmp operation, and checks each result.");
    flags.seconds("--seconds", limits.seconds,
                  "How long to run; with --kills, no limit by default");
    flags.number("--procs", plan.procs, 1, 256, "Worker processes");
    flags.number("--threads", plan.threads, 1, 16, "Threads in each");
    flags.number("--objects", plan.objects, 1, 1000, "Mutexes, each with a condition and data");
    program::MachineFlags machine(flags);
    flags.toggle("--kill", plan.kill, "Kill and restart workers at random");
    flags.number("--kills", limits.kills, 1, UINT64_MAX, "As --kill, and stop after this many");
    flags.toggle("--no-timer", plan.no_timer,
                 "Count the waits that only the library's timer ends, and allow none");
    flags.seconds("--hang-seconds", limits.hang_seconds, "No progress for this long is a hang");
    flags.toggle("--json", json, "Print one JSON object");
    flags.parse(argc, argv);
    if (limits.kills != 0) {
        plan.kill = true;
        limits.seconds = flags.given("--seconds") ? limits.seconds : 1e9;
    }
    if (plan.no_timer) {
        if (plan.kill) {
            throw program::UsageError("--no-timer cannot go with kills, which need the timer");
        }
        setenv("XMP_TEST_LOOK_MS", std::to_string(Plan::slow_timer.count()).c_str(), 1);
        plan.seconds = limits.seconds;
    }

    xmp_segment_options options = machine.options();
    options.max_cores = plan.cores();
    options.size = OtherLocks::bytes + Queues::bytes + Books::bytes + QuietRounds::bytes +
                   (plan.objects + 2) * Monitor::bytes_each() + plan.actors() * Team::bytes_each +
                   (plan.objects + plan.actors()) * 256;  // the room for names follows the size
    const program::TemporarySegment segment("xmp_stress", options);
    plan.segment = segment.name();
    plan.seed = segment.options().seed;

    const Oracle oracle(plan);
    const double began = program::seconds_now();
    const std::string failure = supervise(plan, limits, oracle);
    const Totals totals = totals_of(oracle);
    program::Row fields = program::describe(segment.options());
    fields.insert(fields.end(), {{"procs", plan.procs},
                                 {"threads", plan.threads},
                                 {"objects", plan.objects},
                                 {"seconds", program::seconds_now() - began},
                                 {"operations", totals.operations},
                                 {"updates", totals.updates},
                                 {"barrier_rounds", totals.rounds},
                                 {"kills", totals.kills},
                                 {"mutex_recoveries", totals.recoveries},
                                 {"broken_waits", totals.breaks},
                                 {"messages", oracle.queues().messages.load()},
                                 {"message_recoveries", oracle.queues().recoveries.load()},
                                 {"other_recoveries", oracle.other_locks().recoveries.load()},
                                 {"commits", oracle.books().committed.load()},
                                 {"arena_recoveries", oracle.books().recoveries.load()},
                                 {"result", failure.empty() ? "passed" : failure}});
    if (plan.no_timer) {
        fields.insert(fields.end() - 1, {{"quiet_rounds", oracle.run().last_round.load()},
                                         {"timer_waits", oracle.run().timer_waits.load()}});
    }
    if (!failure.empty()) {
        const std::string command = rerun_command(argv[0], plan, limits, segment.options());
        program::log_error(failure + "; to run this workload again: " + command);
        fields.push_back({"rerun", command});
    }
    program::Report{fields, {}}.print(json);
    return failure.empty() ? program::exit_right : program::exit_wrong;
}

}  // namespace
}  // namespace stress

int main(int argc, char** argv) {
    return program::run("xmp_stress", [&] { return stress::run(argc, argv); });
}
