// The results as SVG: for each timed row, libxmp's speed as a multiple of the best of glibc's.
#include <algorithm>
#include <cmath>

#include "results.hpp"

namespace bench {
namespace {

constexpr int width = 880;
constexpr int top = 56;
constexpr int row_height = 17;

struct Bar {
    std::string heading;  // of its table, if it is that table's first bar
    std::string label;
    double ratio;
};

// A logarithmic axis, from an eighth to 256.
double x_of(double ratio) {
    return 630 + 24 * std::log2(std::clamp(ratio, 0.125, 256.0));
}

std::vector<Bar> bars_of(const std::vector<Result>& results) {
    std::vector<Bar> bars;
    std::string table;
    for (const Result& result : results) {
        double best = INFINITY;
        for (const Summary& peer : result.summaries) {
            best = peer.contender.starts_with("glibc") ? std::min(best, peer.median) : best;
        }
        if (result.row.unit == "ns" && std::isfinite(best)) {
            bars.push_back({result.table != table ? result.table : "", result.row.title,
                            best / result.summaries.front().median});
            table = result.table;
        }
    }
    return bars;
}

void write_text(std::ostream& out, double x, int y, const char* anchor, const std::string& text) {
    out << "<text x='" << x << "' y='" << y << "' text-anchor='" << anchor << "'>" << text
        << "</text>\n";
}

void write_box(std::ostream& out, double left, double right, int y, int height, const char* fill) {
    out << "<rect x='" << left << "' y='" << y << "' width='" << right - left << "' height='"
        << height << "' fill='" << fill << "'/>\n";
}

}  // namespace

void write_chart(std::ostream& out, const std::vector<Result>& results) {
    const std::vector<Bar> bars = bars_of(results);
    const int bottom = top + row_height * static_cast<int>(bars.size());
    out << "<svg xmlns='http://www.w3.org/2000/svg' width='" << width << "' height='" << bottom + 12
        << "' font-family='sans-serif' font-size='12'>\n";
    write_box(out, 0, width, 0, bottom + 12, "white");
    write_text(out, width / 2.0, 20, "middle",
               "Speed of libxmp, as a multiple of glibc's fastest for each case");
    for (int ratio = 1; ratio <= 256; ratio *= 4) {
        write_box(out, x_of(ratio) - 0.5, x_of(ratio) + 0.5, top - 4, bottom - top + 4, "#ccc");
        write_text(out, x_of(ratio), top - 10, "middle", std::to_string(ratio) + "×");
    }
    int y = top;
    for (const Bar& bar : bars) {
        const double right = x_of(std::max(bar.ratio, 1.0));
        if (!bar.heading.empty()) {
            write_box(out, 8, width - 8, y - 1, 1, "#ccc");
            write_text(out, 8, y + 12, "start", bar.heading);
        }
        write_text(out, x_of(0.125) - 6, y + 12, "end", bar.label);
        write_box(out, x_of(std::min(bar.ratio, 1.0)), right, y + 2, row_height - 5,
                  bar.ratio >= 1 ? "#2a6fb0" : "#d9822b");
        write_text(out, right + 5, y + 12, "start", rounded(bar.ratio) + "×");
        y += row_height;
    }
    out << "</svg>\n";
}

}  // namespace bench
