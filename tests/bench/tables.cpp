// The results as Markdown.
#include <algorithm>
#include <cmath>
#include <sstream>

#include "results.hpp"

namespace bench {
namespace {

using Line = std::vector<std::string>;

std::string cell(const Summary& summary) {
    std::string text = rounded(summary.median);
    if (summary.most > summary.least) {
        const double spread = 50 * (summary.most - summary.least) / summary.median;
        text += " ±" + std::to_string(std::lround(spread)) + "%";
    }
    return summary.cpu > 0 ? text + " (" + rounded(summary.cpu) + ")" : text;
}

std::string verdicts(const Result& result) {
    std::ostringstream text;
    text.precision(2);
    for (const Verdict& verdict : result.verdicts) {
        text << (text.tellp() > 0 ? "; " : "");
        if (verdict.against.empty()) {
            text << (result.row.higher_is_better ? "≥ " : "≤ ") << rounded(verdict.needed);
        } else {
            text << rounded(verdict.achieved) << "× " << verdict.against << ", needs "
                 << verdict.needed;
        }
        text << (verdict.met ? ": met" : ": **missed**");
    }
    return text.str();
}

// In characters, given UTF-8.
size_t width_of(const std::string& text) {
    return static_cast<size_t>(
        std::ranges::count_if(text, [](char byte) { return (byte & 0xC0) != 0x80; }));
}

void write_aligned(std::ostream& out, std::vector<Line> lines) {
    std::vector<size_t> widths(lines.front().size());
    Line rule;
    for (size_t column = 0; column < widths.size(); ++column) {
        for (const Line& line : lines) {
            widths[column] = std::max(widths[column], width_of(line[column]));
        }
        rule.emplace_back(widths[column], '-');
    }
    lines.insert(lines.begin() + 1, rule);
    for (const Line& line : lines) {
        for (size_t column = 0; column < widths.size(); ++column) {
            out << "| " << line[column]
                << std::string(widths[column] - width_of(line[column]) + 1, ' ');
        }
        out << "|\n";
    }
}

void write_table(std::ostream& out, const std::vector<Result>& rows) {
    Line heading = {"Case", "Unit"};
    for (const Result& result : rows) {
        for (const Summary& summary : result.summaries) {
            if (std::ranges::count(heading, summary.contender) == 0) {
                heading.push_back(summary.contender);
            }
        }
    }
    heading.emplace_back("Target");

    std::vector<Line> lines = {heading};
    for (const Result& result : rows) {
        Line& line = lines.emplace_back(Line{result.row.title, result.row.unit});
        line.resize(heading.size());
        for (const Summary& summary : result.summaries) {
            const auto column = std::ranges::find(heading, summary.contender) - heading.begin();
            line[static_cast<size_t>(column)] = cell(summary);
        }
        line.back() = verdicts(result);
    }
    out << "### " << rows.front().table << "\n\n";
    write_aligned(out, lines);
    out << '\n';
}

}  // namespace

void write_tables(std::ostream& out, const std::vector<Result>& results) {
    for (auto first = results.begin(); first != results.end();) {
        const auto end = std::find_if(
            first, results.end(), [&](const Result& next) { return next.table != first->table; });
        write_table(out, {first, end});
        first = end;
    }
}

}  // namespace bench
