#include "search.hpp"

#include <algorithm>
#include <stdexcept>

#include "interner.hpp"
#include "trace.hpp"

namespace xmp::explorer {
namespace {

using Id = std::uint32_t;

constexpr const char* deadlock = "deadlock: no dependable moves let every core end";

// Far fewer parts than worlds are distinct, so a world is kept as the numbers of its parts.
class Worlds {
public:
    Id size() const { return keys_.size(); }

    World operator[](Id id) const {
        const Key key = keys_[id];
        return {commons_[key.common],
                {cores_[key.cores[0]], cores_[key.cores[1]], cores_[key.cores[2]]}};
    }

    // `like` is a world that shares most parts with this one, which saves looking them up.
    Id intern(const World& world, std::optional<Id> like = {}) {
        Key key = like ? keys_[*like] : Key{};
        const auto update = [&](auto& parts, Id& number, const auto& part) {
            if (!like || !same_bytes(parts[number], part)) {
                number = parts.intern(part);
            }
        };
        update(commons_, key.common, world.common);
        for (unsigned core = 0; core < most_cores; ++core) {
            update(cores_, key.cores[core], world.cores[core]);
        }
        return keys_.intern(key);
    }

private:
    struct Key {
        Id common;
        std::array<Id, most_cores> cores;
    };

    Interner<CommonState> commons_;
    Interner<CoreState> cores_;
    Interner<Key> keys_;
};

// Breadth first: states are expanded in the order of their ids.
class Search {
public:
    explicit Search(Machine& machine) : machine_(machine), tracking_(machine.tracking()) {
        worlds_.intern(machine.initial_world());
        origins_.emplace_back();
    }

    // Goes on until `limit` states are expanded. Stops sooner if the machine's tracking grows.
    Result run(std::size_t limit) {
        while (!done() && !failure_ && expanded() < limit && !outgrown()) {
            expand();
        }
        if (failure_) {
            return *failure_;
        }
        if (const auto stuck = find_stuck()) {
            return result(Verdict::violated, deadlock, schedule_to(*stuck));
        }
        return done() ? result(Verdict::sound)
                      : result(Verdict::incomplete, "the limit on states was reached");
    }

    bool outgrown() const { return machine_.tracking() != tracking_; }

private:
    struct Origin {
        Id parent;
        Move move;
    };

    Id expanded() const { return static_cast<Id>(ended_.size()); }
    bool done() const { return expanded() == worlds_.size(); }

    Result result(Verdict verdict, const char* reason = "", Schedule schedule = {}) const {
        return {verdict, reason, worlds_.size(), std::move(schedule), {}};
    }

    void expand() {
        const Id from = expanded();
        const World world = worlds_[from];
        machine_.for_each_step(world, [this, from](const Step& step) {
            if (step.violation != nullptr && !failure_) {
                failure_ = result(Verdict::violated, step.violation, schedule_to(from));
                failure_->schedule.moves.push_back(step.move);
            }
            const Id to = worlds_.intern(step.world, from);
            if (to == origins_.size()) {
                origins_.push_back({from, step.move});
            }
            if (step.dependable && to != from) {
                edges_.push_back(to);
            }
        });
        first_edge_.push_back(edges_.size());
        ended_.push_back(machine_.ended(world));
    }

    std::span<const Id> edges_from(Id id) const {
        return {edges_.data() + first_edge_[id], edges_.data() + first_edge_[id + 1]};
    }

    // A state from which the cores cannot end. Those not yet expanded are taken to be fine.
    std::optional<Id> find_stuck() const {
        std::vector<bool> can_end = ended_;
        can_end.resize(worlds_.size(), true);
        for (bool changed = true; std::exchange(changed, false);) {
            for (Id id = expanded(); id-- > 0;) {
                const auto edges = edges_from(id);
                if (!can_end[id] &&
                    std::any_of(edges.begin(), edges.end(), [&](Id to) { return can_end[to]; })) {
                    can_end[id] = changed = true;
                }
            }
        }
        const auto doomed = std::find(can_end.begin(), can_end.end(), false);
        if (doomed == can_end.end()) {
            return std::nullopt;
        }
        // Go on to where the cores stand still or turn in circles: that is easier to read.
        auto id = static_cast<Id>(doomed - can_end.begin());
        for (std::set<Id> passed; passed.insert(id).second && !edges_from(id).empty();) {
            id = *std::max_element(edges_from(id).begin(), edges_from(id).end());
        }
        return id;
    }

    Schedule schedule_to(Id id) const {
        Schedule schedule;
        for (unsigned core = 0; core < most_cores; ++core) {
            schedule.loaded[core] = machine_.tracking()[core].loaded;
        }
        for (; id != 0; id = origins_[id].parent) {
            schedule.moves.push_back(origins_[id].move);
        }
        std::reverse(schedule.moves.begin(), schedule.moves.end());
        return schedule;
    }

    Machine& machine_;
    Machine::Tracking tracking_;
    Worlds worlds_;
    std::vector<Origin> origins_;
    std::vector<bool> ended_;
    std::vector<Id> edges_;  // the dependable ones, by source
    std::vector<std::size_t> first_edge_ = {0};
    std::optional<Result> failure_;
};

// Searches in stages, which finds most deadlocks long before the end. It starts again whenever the
// machine has learnt something, so the result comes from a search in which it learnt nothing.
Result search_in_stages(Machine& machine, std::size_t state_limit) {
    std::optional<Search> search(std::in_place, machine);
    for (std::size_t limit = 1000;;) {
        Result result = search->run(std::min(limit, state_limit));
        const bool outgrown = search->outgrown();
        const bool goes_on = result.verdict == Verdict::incomplete && limit < state_limit;
        if (outgrown || !machine.exact()) {
            machine.merge_points();
            search.emplace(machine);
        } else if (!goes_on) {
            return result;
        }
        limit *= goes_on && !outgrown ? 3 : 1;
    }
}

bool can_end(Machine& machine, const World& start) {
    Worlds worlds;
    for (Id id = worlds.intern(start); id < worlds.size(); ++id) {
        const World world = worlds[id];
        if (machine.ended(world)) {
            return true;
        }
        machine.for_each_step(world, [&](const Step& step) {
            if (step.dependable) {
                worlds.intern(step.world, id);
            }
        });
    }
    return false;
}

}  // namespace

Result explore(const Scenario& scenario, const std::optional<Mutant>& mutant,
               std::size_t state_limit) {
    Machine machine(scenario, mutant);
    Result result;
    try {
        result = search_in_stages(machine, state_limit);
    } catch (const std::length_error& limit) {
        result.reason = limit.what();
    }
    result.reached = machine.reached();
    return result;
}

Replay replay(const Scenario& scenario, const std::optional<Mutant>& mutant,
              const Schedule& schedule) {
    Machine machine(scenario, mutant);
    for (unsigned core = 0; scenario.caches == Caches::incoherent && core < most_cores; ++core) {
        machine.track(core, {.loaded = schedule.loaded[core], .carried = ~WordSet{0}});
    }
    World world = machine.initial_world();
    Trace trace(scenario);
    std::string violation;
    for (const Move& move : schedule.moves) {
        std::optional<World> next;
        machine.for_each_step(world, [&](const Step& step) {
            if (step.move == move) {
                next = step.world;
                violation = step.violation != nullptr ? step.violation : "";
                trace.add(world, step, machine.next_request(world, move.core));
            }
        });
        if (!next) {
            throw std::invalid_argument("the schedule does not fit the code; explore it again");
        }
        world = *next;
    }
    if (violation.empty() && !can_end(machine, world)) {
        violation = deadlock;
        for (unsigned core = 0; core < scenario.cores.size(); ++core) {
            trace.add_stuck(core, world.cores[core], machine.next_request(world, core));
        }
    }
    return {violation, trace.text()};
}

}  // namespace xmp::explorer
