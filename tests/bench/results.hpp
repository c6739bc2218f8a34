// Measured rows, how they stand against their targets, and the ways to write them out.
#pragma once

#include <ostream>

#include "case.hpp"

namespace bench {

struct Summary {
    std::string contender;
    double median;
    double least;
    double most;
    double cpu;  // median
};

struct Verdict {
    std::string against;  // the best of the target's peers; empty for a plain limit
    double achieved;
    double needed;
    bool met;
};

struct Result {
    std::string table;
    Row row;
    std::vector<Summary> summaries;
    std::vector<Verdict> verdicts;
};

// Runs the contenders in turn, `runs` times over, each time starting with another.
std::vector<Result> measure(const Case& one, int runs, double seconds);

// Three significant digits, and never an exponent.
std::string rounded(double value);

void write_tables(std::ostream& out, const std::vector<Result>& results);  // Markdown
void write_chart(std::ostream& out, const std::vector<Result>& results);   // SVG

}  // namespace bench
