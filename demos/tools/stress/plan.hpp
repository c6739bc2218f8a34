// One run's workload, and who plays which part in it.
#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <string>

namespace stress {

// An actor is a thread that picks operations at random. Actors are numbered across the processes,
// so that neighbours, who form a barrier's team, are in different ones.
struct Plan {
    uint64_t procs = 4;
    uint64_t threads = 2;
    uint64_t objects = 8;  // monitors: each a mutex, a condition and data
    uint64_t seed = 0;
    bool kill = false;
    bool no_timer = false;
    double seconds = 0;  // of quiet rounds, which follow the main mix if there is no timer
    std::string segment;

    // How often sleepers look for deaths under `no_timer`. No wait of the workload comes near it.
    static constexpr std::chrono::milliseconds slow_timer{5000};

    size_t actors() const { return procs * threads; }
    size_t actor(size_t process, size_t thread) const { return thread * procs + process; }
    size_t process_of(size_t actor) const { return actor % procs; }

    size_t team_size() const { return 2 + seed % 5; }  // the last team may be smaller
    size_t teams() const { return (actors() + team_size() - 1) / team_size(); }
    size_t team_of(size_t actor) const { return actor / team_size(); }
    size_t team_begin(size_t team) const { return team * team_size(); }
    size_t team_end(size_t team) const { return std::min(team_begin(team + 1), actors()); }

    // Each actor may have one visiting thread, and reservations take an id. So few are soon reused.
    uint32_t cores() const { return static_cast<uint32_t>(2 * actors() + 3); }

    // A second segment, which is created and removed all the time.
    std::string scratch() const { return segment + ".scratch"; }
};

}  // namespace stress
