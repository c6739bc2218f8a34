#include "results.hpp"

#include <algorithm>
#include <cmath>
#include <cstdio>

#include "harness.hpp"

namespace bench {
namespace {

Summary summarise(const std::string& contender, const std::vector<Figure>& figures) {
    std::vector<double> values;
    std::vector<double> cpus;
    for (const Figure& figure : figures) {
        values.push_back(figure.value);
        cpus.push_back(figure.cpu);
    }
    return {contender, quantile(values, 0.5), quantile(values, 0), quantile(values, 1),
            quantile(cpus, 0.5)};
}

// A target whose peers were not measured gets no verdict.
void judge(Result& result, const Target& target) {
    const double own = result.summaries.front().median;
    const bool higher = result.row.higher_is_better;
    if (target.peers.empty()) {
        result.verdicts.push_back(
            {"", own, target.ratio, higher ? own >= target.ratio : own <= target.ratio});
        return;
    }
    Verdict worst{"", INFINITY, target.ratio, false};
    for (const Summary& peer : result.summaries) {
        const double ratio = higher ? own / peer.median : peer.median / own;
        if (std::ranges::count(target.peers, peer.contender) != 0 && ratio < worst.achieved) {
            worst = {peer.contender, ratio, target.ratio, ratio >= target.ratio};
        }
    }
    if (!worst.against.empty()) {
        result.verdicts.push_back(worst);
    }
}

}  // namespace

std::vector<Result> measure(const Case& one, int runs, double seconds) {
    const size_t count = one.contenders.size();
    const auto total = static_cast<size_t>(one.once ? 1 : runs);
    std::vector figures(one.rows.size(), std::vector(count, std::vector<Figure>(total)));
    const auto slices = static_cast<size_t>(one.slices);
    for (size_t round = 0; round < total * slices; ++round) {
        for (size_t turn = 0; turn < count; ++turn) {
            const size_t who = (round + turn) % count;
            const std::vector<Figure> measured = one.contenders[who].measure(seconds / one.slices);
            for (size_t row = 0; row < one.rows.size(); ++row) {
                Figure& mean = figures[row][who][round / slices];
                mean.value += measured.at(row).value / one.slices;
                mean.cpu += measured.at(row).cpu / one.slices;
            }
        }
    }
    std::vector<Result> results;
    for (size_t row = 0; row < one.rows.size(); ++row) {
        Result& result = results.emplace_back(Result{one.table, one.rows[row], {}, {}});
        for (size_t who = 0; who < count; ++who) {
            result.summaries.push_back(summarise(one.contenders[who].name, figures[row][who]));
        }
        for (const Target& target : result.row.targets) {
            judge(result, target);
        }
    }
    return results;
}

std::string rounded(double value) {
    const int magnitude = value > 0 ? static_cast<int>(std::floor(std::log10(value))) : 2;
    const double unit = std::pow(10.0, magnitude - 2);
    char text[64];
    std::snprintf(text, sizeof text, "%.*f", std::max(0, 2 - magnitude),
                  std::round(value / unit) * unit);
    return text;
}

}  // namespace bench
