// The rules of lib/core/contract.hpp, as the moves that lead from one World to the next.
#pragma once

#include <deque>
#include <functional>
#include <optional>
#include <set>
#include <span>
#include <vector>

#include "memory_system.hpp"
#include "mutant.hpp"

namespace xmp::explorer {

struct Move {
    enum Kind : char { run = 'r', land = 'l', evict = 'e', fetch = 'f', death = 'd' };

    std::uint8_t core;
    Kind kind;
    std::uint8_t which;  // the outcome of a run, the posted store, the line or the word

    bool operator==(const Move&) const = default;
};

struct Answered {
    const Request* request;
    Word answer;
    bool dependable;
};

struct Step {
    Move move;
    const World& world;  // after the move
    // False if the move may never come: a spurious event, an eviction, a timeout or a death.
    bool dependable;
    const char* violation;               // or null
    std::span<const Answered> requests;  // of a run
};

class Machine {
public:
    using Visitor = std::function<void(const Step&)>;
    using Tracking = std::array<Tracked, most_cores>;

    Machine(const Scenario& scenario, const std::optional<Mutant>& mutant);

    World initial_world() const;
    void for_each_step(const World& world, const Visitor& visit);
    bool ended(const World& world) const;

    const Request& next_request(const World& world, unsigned core) const {
        return programs_[core].request(world.cores[core].point);
    }

    // Worlds made before this last changed are void.
    const Tracking& tracking() const { return tracking_; }
    void track(unsigned core, Tracked tracked) { tracking_[core] = tracked; }

    // See Program. Worlds made before a merge are void.
    void merge_points();
    bool exact() const;

    // The mutants that would change a request made so far.
    std::set<Mutant> reached() const;

private:
    MemorySystem memory_of(World& world);
    bool is_private(const World& world, const Request& request) const;
    bool must_drain(const Request& request) const;
    const char* misuse(const World& world, const Request& request) const;
    bool is_alive(const World& world, Identity core) const;

    void hardware_steps(const World& world);
    void perform(World& world);
    void perform_access(World& world, const Request& request);
    void perform_cas(World& world, const Request& request);
    void perform_invalidate(World& world, const Request& request);
    void perform_wake(World& world, const Request& request);
    void perform_next_turn(World& world);
    void perform_ring(World& world, unsigned core);
    void begin_sleep(World& world, const Request& request);
    void end_sleep(World& world, const Request& request);
    void rouse(World& world, unsigned core);
    void kill(World& world) const;

    void answer(World& world, Word value, bool dependable = true);
    void answer_in_copy(World world, Word value, bool dependable);
    void end_run(const World& world, const char* violation = nullptr);
    void emit(const World& world, Move::Kind kind, unsigned which, bool dependable,
              const char* violation = nullptr);

    const Scenario& scenario_;
    bool coherent_;
    WordSet constants_ = 0;
    std::deque<Program> programs_;
    Tracking tracking_;

    // Of the call to for_each_step() that is under way.
    const Visitor* visit_ = nullptr;
    unsigned core_ = 0;
    unsigned outcomes_ = 0;
    std::vector<Answered> run_;
};

}  // namespace xmp::explorer
