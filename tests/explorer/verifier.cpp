#include "verifier.hpp"

#include <algorithm>
#include <atomic>
#include <future>
#include <iomanip>
#include <sstream>

#include "token.hpp"

namespace xmp::explorer {
namespace {

// Replaying also checks the search: it takes the same moves with nothing left out of the caches.
std::string evidence(const Scenario& scenario, const std::optional<Mutant>& mutant,
                     const Result& result) {
    const std::string token =
        Token{scenario.name, mutant ? mutant->name() : "", result.schedule}.text();
    const Replay again = replay(scenario, mutant, Token::parse(token).schedule);
    if (again.violation != result.reason) {
        throw std::logic_error("the explorer is at fault: " + token + " does not replay");
    }
    return again.trace + "  ./run verify --replay " + token + "\n\n";
}

}  // namespace

Verifier::Verifier(std::vector<Scenario> scenarios, std::ostream& out, unsigned jobs,
                   std::size_t state_limit)
    : scenarios_(std::move(scenarios)),
      results_(scenarios_.size()),
      out_(out),
      jobs_(jobs),
      state_limit_(state_limit) {}

bool Verifier::check_scenarios() {
    const bool sound = for_all(scenarios_.size(), [&](auto i) { return check_scenario(i); });
    std::size_t states = 0;
    std::size_t complete = 0;
    for (const Result& result : results_) {
        states += result.states;
        complete += result.verdict == Verdict::sound ? 1 : 0;
    }
    out_ << complete << " of " << scenarios_.size() << " scenarios are complete and sound; "
         << states << " states\n";
    return sound;
}

bool Verifier::check_mutants(const std::set<Mutant>& mutants, bool with_traces) {
    const std::vector<Mutant> list(mutants.begin(), mutants.end());
    std::atomic<std::size_t> caught = 0;
    for_all(list.size(),
            [&](auto i) { return check_mutant(list[i], with_traces) && ++caught > 0; });
    out_ << caught << " of " << list.size() << " mutants were caught\n";
    return caught == list.size();
}

std::set<Mutant> Verifier::unlisted(const std::set<Mutant>& listed) const {
    std::set<Mutant> rest;
    for (const Result& result : results_) {
        std::set_difference(result.reached.begin(), result.reached.end(), listed.begin(),
                            listed.end(), std::inserter(rest, rest.end()));
    }
    return rest;
}

bool Verifier::check_scenario(std::size_t index) {
    const Scenario& scenario = scenarios_[index];
    const Result& result = results_[index] = explore(scenario, {}, state_limit_);
    std::ostringstream line;
    line << std::left << std::setw(40) << scenario.name << scenario.cores.size()
         << (scenario.cores.size() == 1 ? " core " : " cores") << std::right << std::setw(10)
         << result.states << " states  ";
    if (result.verdict == Verdict::sound) {
        line << "complete\n";
    } else if (result.verdict == Verdict::incomplete) {
        line << "INCOMPLETE, which proves nothing: " << result.reason << '\n';
    } else {
        line << "VIOLATED: " << result.reason << '\n' << evidence(scenario, {}, result);
    }
    print(line.str());
    return result.verdict == Verdict::sound;
}

bool Verifier::check_mutant(const Mutant& mutant, bool with_trace) {
    std::vector<std::size_t> hunters;
    for (std::size_t i = 0; i < scenarios_.size(); ++i) {
        if (results_[i].verdict == Verdict::sound && results_[i].reached.contains(mutant)) {
            hunters.push_back(i);
        }
    }
    std::ranges::sort(hunters, {}, [&](auto at) { return std::pair(results_[at].states, at); });

    std::ostringstream line;
    line << std::left << std::setw(32) << mutant.name();
    // A mutant can make a small scenario huge and still pass it, so all get a short try first.
    for (const std::size_t limit : {std::min<std::size_t>(30'000, state_limit_), state_limit_}) {
        for (auto hunter = hunters.begin(); hunter != hunters.end();) {
            const Scenario& scenario = scenarios_[*hunter];
            const Result result = explore(scenario, mutant, limit);
            if (result.verdict == Verdict::violated) {
                const std::string trace = evidence(scenario, mutant, result);
                line << "caught by " << scenario.name << ": " << result.reason << '\n';
                print(line.str() + (with_trace ? trace : ""));
                return true;
            }
            hunter = result.verdict == Verdict::sound ? hunters.erase(hunter) : hunter + 1;
        }
    }
    print(line.str() + "SURVIVED: remove the call, or add a scenario that needs it\n");
    return false;
}

bool Verifier::for_all(std::size_t count, const std::function<bool(std::size_t)>& check) const {
    std::atomic<std::size_t> next = 0;
    const auto work = [&] {
        bool passed = true;
        for (std::size_t i = next++; i < count; i = next++) {
            passed = check(i) && passed;
        }
        return passed;
    };
    std::vector<std::future<bool>> workers(jobs_);
    for (auto& worker : workers) {
        worker = std::async(std::launch::async, work);
    }
    bool passed = true;
    for (auto& worker : workers) {
        passed = worker.get() && passed;
    }
    return passed;
}

void Verifier::print(const std::string& text) {
    const std::scoped_lock lock(out_mutex_);
    out_ << text << std::flush;
}

}  // namespace xmp::explorer
