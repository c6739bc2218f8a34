// Explores scenarios and hunts mutants on several threads, and reports as it goes.
#pragma once

#include <functional>
#include <mutex>
#include <ostream>
#include <set>
#include <string>
#include <vector>

#include "search.hpp"

namespace xmp::explorer {

class Verifier {
public:
    Verifier(std::vector<Scenario> scenarios, std::ostream& out, unsigned jobs,
             std::size_t state_limit = default_state_limit);

    // True if every scenario was explored to its end and is sound.
    bool check_scenarios();

    // After check_scenarios(). True if each mutant makes a scenario fail, in a way that replays.
    bool check_mutants(const std::set<Mutant>& mutants, bool with_traces = false);

    // Of those that the scenarios met, the mutants that `listed` lacks.
    std::set<Mutant> unlisted(const std::set<Mutant>& listed) const;

private:
    bool check_scenario(std::size_t index);
    bool check_mutant(const Mutant& mutant, bool with_trace);
    bool for_all(std::size_t count, const std::function<bool(std::size_t)>& check) const;
    void print(const std::string& text);

    std::vector<Scenario> scenarios_;
    std::vector<Result> results_;
    std::ostream& out_;
    std::mutex out_mutex_;
    unsigned jobs_;
    std::size_t state_limit_;
};

}  // namespace xmp::explorer
