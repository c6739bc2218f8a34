// Visits every state that a scenario can reach.
//
// A scenario is sound if no step is a violation, and from every state all cores can end by
// dependable moves alone. So a lost wake-up is a deadlock even though a spurious one would cure it,
// and so is polling a stale line that only an eviction would refresh.
#pragma once

#include <optional>
#include <set>
#include <string>
#include <vector>

#include "machine.hpp"

namespace xmp::explorer {

struct Schedule {
    std::vector<Move> moves;
    std::array<WordSet, most_cores> loaded = {};  // see Tracked; it sets where some runs end
};

enum class Verdict { sound, violated, incomplete };

struct Result {
    Verdict verdict = Verdict::incomplete;
    std::string reason;  // unless it is sound
    std::size_t states = 0;
    Schedule schedule;  // a short one that shows the violation
    std::set<Mutant> reached;
};

inline constexpr std::size_t default_state_limit = 40'000'000;

Result explore(const Scenario& scenario, const std::optional<Mutant>& mutant = {},
               std::size_t state_limit = default_state_limit);

struct Replay {
    std::string violation;  // empty if the schedule shows none
    std::string trace;
};

// Follows one schedule, with all of each cache in the state. Throws if a move is impossible.
Replay replay(const Scenario& scenario, const std::optional<Mutant>& mutant,
              const Schedule& schedule);

}  // namespace xmp::explorer
