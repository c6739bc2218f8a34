// Tells a schedule as numbered lines: core, source line, operation and value.
#pragma once

#include <string>

#include "machine.hpp"

namespace xmp::explorer {

const char* name_of(Op op);

class Trace {
public:
    explicit Trace(const Scenario& scenario)
        : coherent_(scenario.caches == Caches::coherent), overlaid_(scenario.overlaid) {}

    // `next` is the request that the moving core was at.
    void add(const World& before, const Step& step, const Request& next);
    void add_stuck(unsigned core, const CoreState& state, const Request& next);

    const std::string& text() const { return text_; }

private:
    void add_line(unsigned core, const std::string& place, const std::string& event);

    std::string word_name(unsigned word) const;
    std::string call_text(const Request& request) const;
    std::string event_text(const Answered& done) const;

    bool coherent_;
    bool overlaid_;
    std::string text_;
    unsigned lines_ = 0;
};

}  // namespace xmp::explorer
