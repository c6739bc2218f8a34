// xmp_verify: checks lib/core under every schedule. See docs/verification.md.
#include <algorithm>
#include <iostream>
#include <thread>

#include <CLI/CLI.hpp>

#include "scenarios.hpp"
#include "token.hpp"
#include "verifier.hpp"

namespace {

using namespace xmp::explorer;

struct Options {
    std::string scenario;
    std::string mutant;
    std::string token;
    bool list = false;
    unsigned jobs = std::clamp(std::thread::hardware_concurrency(), 1U, 8U);
    std::size_t state_limit = default_state_limit;
};

Scenarios scenarios_with(const std::string& text) {
    Scenarios all = all_scenarios();
    std::erase_if(all, [&](const auto& one) { return one.name.find(text) == std::string::npos; });
    if (all.empty()) {
        throw std::invalid_argument("no scenario has \"" + text + "\" in its name; see --list");
    }
    return all;
}

std::set<Mutant> mutants_with(const std::string& text) {
    std::set<Mutant> all = mutants_in(XMP_CORE_DIRECTORY);
    std::erase_if(all, [&](const auto& one) { return one.name().find(text) == std::string::npos; });
    if (all.empty()) {
        throw std::invalid_argument("no mutant has \"" + text + "\" in its name; see --list");
    }
    return all;
}

bool list() {
    for (const Scenario& scenario : scenarios_with("")) {
        std::cout << "scenario " << scenario.name << '\n';
    }
    for (const Mutant& mutant : mutants_with("")) {
        std::cout << "mutant " << mutant.name() << '\n';
    }
    return true;
}

bool replay_token(const Token& token) {
    std::optional<Mutant> mutant;
    if (!token.mutant.empty()) {
        mutant = *mutants_with(token.mutant).begin();
    }
    const Replay result = replay(scenarios_with(token.scenario).front(), mutant, token.schedule);
    std::cout << result.trace
              << (result.violation.empty() ? "no violation" : "VIOLATED: " + result.violation)
              << '\n';
    return result.violation.empty();
}

bool verify(const Options& options) {
    const std::set<Mutant> mutants = mutants_with(options.mutant);
    Verifier verifier(scenarios_with(options.scenario), std::cout, options.jobs,
                      options.state_limit);
    if (!verifier.check_scenarios()) {
        return false;
    }
    const std::set<Mutant> unlisted = verifier.unlisted(mutants_with(""));
    for (const Mutant& mutant : unlisted) {
        std::cout << mutant.name() << " ran but was not found in the text; put the call on one "
                  << "line, or teach mutant.cpp its form\n";
    }
    const bool only_scenarios = !options.scenario.empty() && options.mutant.empty();
    return unlisted.empty() &&
           (only_scenarios || verifier.check_mutants(mutants, !options.mutant.empty()));
}

}  // namespace

int main(int argc, char** argv) {
    Options options;
    CLI::App app{"Runs lib/core under every schedule, then again with each call disabled."};
    app.footer(
        "Exit status: 0 if all is well; 1 for a violation, a limit or a surviving mutant; "
        "2 for an error.");
    app.add_option("--scenario", options.scenario,
                   "Only scenarios with this in their name, and no mutants unless asked for");
    app.add_option("--mutant", options.mutant, "Only mutants with this in their name, with traces");
    app.add_option("--replay", options.token, "Follow the schedule of a token, and print it");
    app.add_flag("--list", options.list, "Name the scenarios and mutants");
    app.add_option("--jobs", options.jobs, "Threads")->check(CLI::Range(1, 256));
    app.add_option("--max-states", options.state_limit, "Give up on a scenario beyond this")
        ->check(CLI::Range(1, 1'000'000'000))
        ->capture_default_str();
    try {
        app.parse(argc, argv);
        if (app.count("--replay") != 0) {
            return replay_token(Token::parse(options.token)) ? 0 : 1;
        }
        return (options.list ? list() : verify(options)) ? 0 : 1;
    } catch (const CLI::ParseError& error) {
        return app.exit(error) == 0 ? 0 : 2;
    } catch (const std::exception& error) {
        std::cerr << "xmp_verify: " << error.what() << '\n';
        return 2;
    }
}
