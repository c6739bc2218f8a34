// Tells a schedule as numbered lines: core, source line, operation and value.
#pragma once

#include <string>

#include "machine.hpp"

namespace xmp::explorer {

const char* name_of(Op op);

class Trace {
public:
    explicit Trace(Caches caches) : coherent_(caches == Caches::coherent) {}

    // `next` is the request that the moving core was at.
    void add(const World& before, const Step& step, const Request& next);
    void add_stuck(unsigned core, const CoreState& state, const Request& next);

    const std::string& text() const { return text_; }

private:
    void add_line(unsigned core, const std::string& place, const std::string& event);

    bool coherent_;
    std::string text_;
    unsigned lines_ = 0;
};

}  // namespace xmp::explorer
