// Processes run a stencil over a ring of cells, one slice each, with a barrier between rounds.
// The result must equal that of one process working alone.
#include <algorithm>
#include <array>

#include <xmp/xmp.hpp>

#include "support/support.hpp"

namespace {

// A slice fills whole cache lines of any size, so no line has two writers.
using Slice = std::array<uint32_t, 64>;
static_assert(sizeof(Slice) % XMP_CACHE_LINE == 0);

// What a worker tells the parent, outside the segment.
struct Outcome {
    Slice cells;
    int64_t core;
    uint64_t serial_rounds;
    double seconds;
    xmp_counters counters;
};

uint32_t first_value(size_t cell) {
    return static_cast<uint32_t>(cell * cell + 1);
}

// Sums wrap round and never settle, so one stale cell spoils the result for good.
uint32_t next_value(uint32_t left, uint32_t middle, uint32_t right) {
    return 3 * left + middle + 2 * right + 1;
}

void work(const std::string& name, size_t me, size_t procs, uint64_t rounds, Outcome& outcome) {
    xmp::segment segment(name);
    xmp::barrier barrier(segment, "round", static_cast<unsigned>(procs));
    // A round reads one ring and writes the other, so it needs only one barrier.
    auto* now = segment.array<Slice>("even", procs);
    auto* next = segment.array<Slice>("odd", procs);
    constexpr size_t width = Slice().size();

    for (size_t i = 0; i < width; ++i) {
        now[me][i] = first_value(me * width + i);
    }
    xmp_cache_writeback(&now[me], sizeof(Slice));
    barrier.arrive_and_wait();

    const double began = program::seconds_now();
    for (uint64_t round = 0; round < rounds; ++round) {
        const uint32_t& before = now[(me + procs - 1) % procs].back();
        const uint32_t& after = now[(me + 1) % procs].front();
        // Pairs with the neighbours' write-backs, which came before the barrier.
        xmp_cache_invalidate(&before, sizeof before);
        xmp_cache_invalidate(&after, sizeof after);
        for (size_t i = 0; i < width; ++i) {
            next[me][i] = next_value(i == 0 ? before : now[me][i - 1], now[me][i],
                                     i == width - 1 ? after : now[me][i + 1]);
        }
        xmp_cache_writeback(&next[me], sizeof(Slice));
        outcome.serial_rounds += barrier.arrive_and_wait() ? 1 : 0;
        std::swap(now, next);
    }

    outcome.seconds = program::seconds_now() - began;
    outcome.cells = now[me];
    outcome.core = segment.core_id();
    xmp_core_counters(segment.native_handle(), segment.core_id(), &outcome.counters,
                      sizeof outcome.counters);
}

std::vector<uint32_t> work_alone(size_t cells, uint64_t rounds) {
    std::vector<uint32_t> now(cells);
    std::vector<uint32_t> next(cells);
    for (size_t i = 0; i < cells; ++i) {
        now[i] = first_value(i);
    }
    for (uint64_t round = 0; round < rounds; ++round) {
        for (size_t i = 0; i < cells; ++i) {
            next[i] = next_value(now[i == 0 ? cells - 1 : i - 1], now[i],
                                 now[i == cells - 1 ? 0 : i + 1]);
        }
        now.swap(next);
    }
    return now;
}

int demo(int argc, char** argv) {
    uint64_t procs = 4;
    uint64_t rounds = 1000;
    bool json = false;
    program::Flags flags("Processes run a 1-D stencil, with a libxmp barrier between rounds.");
    flags.number("--procs", procs, 1, program::segment_cores, "Worker processes");
    flags.number("--rounds", rounds, 1, 1'000'000'000'000, "Rounds of the stencil");
    program::MachineFlags machine(flags);
    flags.toggle("--json", json, "Print one JSON object");
    flags.parse(argc, argv);

    const program::TemporarySegment segment("xmp_barrier_demo", machine.options());
    const program::SharedArray<Outcome> outcomes(procs);
    program::run_workers(procs,
                         [&](size_t i) { work(segment.name(), i, procs, rounds, outcomes[i]); });
    // In a worker too, so that the parent is free to answer Ctrl-C.
    const program::SharedArray<uint32_t> expected(procs * Slice().size());
    program::run_workers(1, [&](size_t) {
        std::ranges::copy(work_alone(expected.size(), rounds), expected.begin());
    });

    program::Table table{"processes", {}};
    uint64_t cells = 0;
    uint64_t wrong_cells = 0;
    uint64_t serial_rounds = 0;
    double seconds = 1e-9;
    for (const Outcome& outcome : outcomes) {
        for (const uint32_t value : outcome.cells) {
            wrong_cells += value != expected[cells++] ? 1 : 0;
        }
        serial_rounds += outcome.serial_rounds;
        seconds = std::max(seconds, outcome.seconds);
        table.rows.push_back({{"process", uint64_t{table.rows.size()}},
                              {"core", outcome.core},
                              {"serial_rounds", outcome.serial_rounds},
                              {"seconds", outcome.seconds}});
        program::add_counters(table.rows.back(), segment.options(), outcome.counters);
    }
    const bool right = wrong_cells == 0 && serial_rounds == rounds;
    program::Row fields = program::describe(segment.options());
    fields.insert(
        fields.end(),
        {{"procs", procs},
         {"rounds", rounds},
         {"serial_rounds", serial_rounds},
         {"cells", cells},
         {"wrong_cells", wrong_cells},
         {"seconds", seconds},
         {"rounds_per_second", static_cast<uint64_t>(static_cast<double>(rounds) / seconds)},
         {"result", std::string(right ? "exact" : "differs from the single-process result")}});
    program::Report{fields, {table}}.print(json);
    return right ? program::exit_right : program::exit_wrong;
}

}  // namespace

int main(int argc, char** argv) {
    return program::run("xmp_barrier_demo", [&] { return demo(argc, argv); });
}
