// Processes add to one counter under a mutex. Flags take the mutex, the cache operations or the
// owner away, to show what each is for.
#include <algorithm>
#include <csignal>
#include <cstdlib>

#include <xmp/xmp.hpp>

#include "support/support.hpp"

namespace {

struct Settings {
    uint64_t procs = 4;
    uint64_t iterations = 100'000;
    bool no_lock = false;
    bool kill_owner = false;
    std::string omit;
};

// The shared data. The two are equal whenever the mutex is free.
struct Counter {
    uint64_t value;
    uint64_t copy;
};

// What a worker tells the parent, outside the segment.
struct Outcome {
    int64_t core;
    uint64_t added;
    uint64_t repairs;
    double began;
    double ended;
    bool killed;
    xmp_counters counters;
};

class Worker {
public:
    Worker(const std::string& name, const Settings& settings, Outcome& outcome)
        : settings_(settings),
          outcome_(outcome),
          segment_(name),
          mutex_(segment_.mutex("mutex")),
          counter_(segment_.data<Counter>("counter")) {}

    void run(bool doomed) {
        if (!outcome_.killed) {
            meet();
            outcome_.began = program::seconds_now();
        }
        for (uint64_t i = outcome_.added; i < settings_.iterations; ++i) {
            if (doomed && !outcome_.killed && i == settings_.iterations / 2) {
                outcome_.added = i;
                die_half_way();
            }
            if (settings_.no_lock) {
                add_without_lock(i == 0);
            } else {
                add();
            }
            // A stale line shows only if workers take turns, which one busy CPU may not make them.
            if (!settings_.omit.empty() && i < 100) {
                meet();
            }
        }
        outcome_.ended = program::seconds_now();
        outcome_.added = settings_.iterations;
        outcome_.core = segment_.core_id();
        xmp_core_counters(segment_.native_handle(), segment_.core_id(), &outcome_.counters,
                          sizeof outcome_.counters);
    }

private:
    void add() {
        mutex_.lock([&] { repair(); });
        if (settings_.omit != "invalidate") {
            xmp_cache_invalidate(&counter_, sizeof counter_);
        }
        ++counter_.value;
        ++counter_.copy;
        if (settings_.omit != "writeback") {
            xmp_cache_writeback(&counter_, sizeof counter_);
        }
        mutex_.unlock();
    }

    // Runs, with the mutex held, if its last owner died.
    void repair() {
        xmp_cache_invalidate(&counter_, sizeof counter_);
        program::log_info("the mutex's owner died, leaving the counter at " +
                          std::to_string(counter_.value) + " and its copy at " +
                          std::to_string(counter_.copy) + "; repairing the counter");
        counter_.value = counter_.copy;
        xmp_cache_writeback(&counter_, sizeof counter_);
        ++outcome_.repairs;
    }

    void die_half_way() {
        mutex_.lock();
        xmp_cache_invalidate(&counter_, sizeof counter_);
        ++counter_.value;
        xmp_cache_writeback(&counter_, sizeof counter_);
        outcome_.killed = true;
        std::raise(SIGKILL);
    }

    void add_without_lock(bool first) {
        volatile uint64_t& value = counter_.value;
        xmp_cache_invalidate(&counter_, sizeof counter_);
        const uint64_t seen = value;
        if (first) {
            meet();  // the order that a mutex forbids, and luck might hide: all read, then all
                     // write
        }
        value = seen + 1;
        xmp_cache_writeback(&counter_, sizeof counter_);
    }

    // Without joining, since the parent deals with a worker's death.
    void meet() {
        xmp_barrier* barrier = nullptr;
        const auto count = static_cast<unsigned>(settings_.procs);
        if (xmp_segment_barrier(segment_.native_handle(), "meeting", count, &barrier) != 0 ||
            xmp_barrier_wait(barrier) > 0) {
            throw std::runtime_error(xmp_last_error());
        }
    }

    const Settings& settings_;
    Outcome& outcome_;
    xmp::segment segment_;
    xmp::mutex& mutex_;
    Counter& counter_;
};

uint64_t read_counter(const std::string& name) {
    xmp::segment segment(name);
    const Counter& counter = segment.data<Counter>("counter");
    const std::scoped_lock lock(segment.mutex("mutex"));
    xmp_cache_invalidate(&counter, sizeof counter);
    return counter.value;
}

std::string verdict(const Settings& settings, bool exact, uint32_t cache) {
    if (exact) {
        const bool needless = cache == XMP_CACHE_COHERENT ||
                              (cache == XMP_CACHE_WRITETHROUGH && settings.omit == "writeback");
        return !settings.omit.empty() && needless ? "exact: this cache needs no " + settings.omit
                                                  : "exact";
    }
    if (settings.no_lock) {
        return "updates were lost: with no mutex, workers read the same value and overwrote each "
               "other's sums";
    }
    if (settings.omit == "writeback") {
        return "updates were lost: with no write-back before the unlock, a sum stayed in its "
               "writer's cache and the next owner read old memory";
    }
    if (settings.omit == "invalidate") {
        return "updates were lost: with no invalidate after the lock, an owner added to the stale "
               "copy in its own cache";
    }
    return "the count is wrong";
}

program::Report summary(const Settings& settings, const xmp_segment_options& machine,
                        std::span<const Outcome> outcomes, uint64_t expected, uint64_t counted) {
    program::Table table{"processes", {}};
    double began = outcomes[0].began;
    double ended = 0;
    uint64_t repairs = 0;
    for (const Outcome& outcome : outcomes) {
        began = std::min(began, outcome.began);
        ended = std::max(ended, outcome.ended);
        repairs += outcome.repairs;
        table.rows.push_back({{"process", uint64_t{table.rows.size()}},
                              {"core", outcome.core},
                              {"added", outcome.added},
                              {"seconds", outcome.ended - outcome.began}});
        program::add_counters(table.rows.back(), machine, outcome.counters);
    }
    const double seconds = std::max(ended - began, 1e-9);
    program::Row fields = program::describe(machine);
    fields.insert(
        fields.end(),
        {{"procs", settings.procs},
         {"iterations", settings.iterations},
         {"expected", expected},
         {"counted", counted},
         {"lost", static_cast<int64_t>(expected - counted)},
         {"repairs", repairs},
         {"seconds", seconds},
         {"operations_per_second", static_cast<uint64_t>(static_cast<double>(expected) / seconds)},
         {"result", verdict(settings, counted == expected, machine.cache)}});
    return {fields, {table}};
}

int demo(int argc, char** argv) {
    Settings settings;
    bool json = false;
    program::Flags flags("Processes add to a shared counter under a libxmp mutex.");
    flags.number("--procs", settings.procs, 1, program::segment_cores, "Worker processes");
    flags.number("--iterations", settings.iterations, 1, 1'000'000'000'000, "Additions by each");
    program::MachineFlags machine(flags);
    flags.toggle("--no-lock", settings.no_lock, "Leave out the mutex, and lose updates");
    flags.choice(
        "--omit", settings.omit, {"writeback", "invalidate"},
        "Leave out a cache operation, and lose updates. The default cache is then writeback");
    flags.toggle("--kill-owner", settings.kill_owner, "Kill a worker that holds the mutex");
    flags.toggle("--json", json, "Print one JSON object");
    flags.parse(argc, argv);
    if (settings.no_lock + settings.kill_owner + !settings.omit.empty() > 1) {
        throw program::UsageError("give only one of --no-lock, --omit and --kill-owner");
    }
    if (!settings.omit.empty()) {
        setenv("XMP_CACHE", "writeback", /*overwrite=*/0);
    }

    const program::TemporarySegment segment("xmp_mutex_demo", machine.options());
    const program::SharedArray<Outcome> outcomes(settings.procs);
    bool replaced = false;
    program::run_workers(
        settings.procs,
        [&](size_t i) {
            Worker(segment.name(), settings, outcomes[i]).run(settings.kill_owner && i == 0);
        },
        [&](size_t i) { return outcomes[i].killed && !std::exchange(replaced, true); });

    const uint64_t expected = settings.procs * settings.iterations;
    const uint64_t counted = read_counter(segment.name());
    summary(settings, segment.options(), outcomes, expected, counted).print(json);
    return counted == expected ? program::exit_right : program::exit_wrong;
}

}  // namespace

int main(int argc, char** argv) {
    return program::run("xmp_mutex_demo", [&] { return demo(argc, argv); });
}
