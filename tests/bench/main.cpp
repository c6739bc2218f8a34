// xmp_bench: libxmp beside its peers, in one run. docs/performance.md gives the method.
#include <CLI/CLI.hpp>
#include <fstream>
#include <iostream>
#include <nlohmann/json.hpp>

#include "harness.hpp"
#include "results.hpp"

namespace bench {

NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Summary, contender, median, least, most, cpu)
NLOHMANN_DEFINE_TYPE_NON_INTRUSIVE(Verdict, against, achieved, needed, met)

void to_json(nlohmann::json& json, const Result& result) {
    json = {{"table", result.table},
            {"case", result.row.title},
            {"unit", result.row.unit},
            {"contenders", result.summaries},
            {"targets", result.verdicts}};
}

namespace {

std::string title_of(const Case& one) {
    return one.table + ": " + one.rows.front().title;
}

std::vector<Case> cases_matching(const std::vector<std::string>& wanted) {
    std::vector<Case> cases;
    add_mutex_cases(cases);
    add_barrier_cases(cases);
    add_rwlock_cases(cases);
    add_semaphore_cases(cases);
    add_queue_cases(cases);
    add_pipeline_cases(cases);
    add_map_cases(cases);
    add_call_cases(cases);
    add_waiting_cases(cases);
    add_scale_cases(cases);
    std::erase_if(cases, [&](const Case& one) {
        return !wanted.empty() && std::ranges::none_of(wanted, [&](const std::string& words) {
            return title_of(one).find(words) != std::string::npos;
        });
    });
    return cases;
}

}  // namespace
}  // namespace bench

int main(int argc, char** argv) {
    using namespace bench;
    int runs = 5;
    double seconds = 0.2;
    bool json = false;
    std::string chart_file;
    std::vector<std::string> only;

    CLI::App app("Measures libxmp beside its peers.");
    app.option_defaults()->always_capture_default();
    app.add_option("--runs", runs, "Runs of each contender")->check(CLI::Range(1, 1000));
    app.add_option("--seconds", seconds, "Length of a run")->check(CLI::Range(0.001, 30.0));
    app.add_option("--only", only, "Cases whose title has these words, as in 'Mutex: alone'");
    app.add_flag("--json", json, "Print JSON instead of tables");
    app.add_option("--chart", chart_file, "Also write an SVG chart to this file");
    try {
        app.parse(argc, argv);
    } catch (const CLI::ParseError& error) {
        return app.exit(error) == 0 ? 0 : 2;
    }
    const std::vector<Case> cases = cases_matching(only);
    if (cases.empty()) {
        std::cerr << "xmp_bench: no case's title has those words\n";
        return 2;
    }

    try {
        std::vector<Result> results;
        for (const Case& one : cases) {
            std::cerr << '[' << &one - cases.data() + 1 << '/' << cases.size() << "] "
                      << title_of(one) << '\n';
            std::ranges::move(measure(one, runs, seconds), std::back_inserter(results));
        }
        if (json) {
            std::cout << nlohmann::json{{"cpus", cpu_count()}, {"results", results}}.dump(2)
                      << '\n';
        } else {
            std::cout << "Median of " << runs << " runs on " << cpu_count()
                      << " CPUs, ± half the range, (CPU time).\n\n";
            write_tables(std::cout, results);
        }
        if (!chart_file.empty()) {
            std::ofstream chart(chart_file);
            write_chart(chart, results);
            verify(chart.flush().good(), "cannot write " + chart_file);
        }
    } catch (const std::exception& error) {
        std::cerr << "xmp_bench: " << error.what() << '\n';
        return 1;
    }
}
