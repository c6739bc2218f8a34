// A schedule as one word for the command line: scenario, mutant, tracked words and moves, as in
//
//   mutex-pair/coherent,mutex.hpp:74:wake_one,0.0.0,1r1.2r0.1l0
//
// A move is a core, a letter of Move::Kind and a number. Tokens do not depend on the compiler.
#pragma once

#include <string>

#include "search.hpp"

namespace xmp::explorer {

struct Token {
    std::string scenario;
    std::string mutant;  // or empty
    Schedule schedule;

    static Token parse(const std::string& text);
    std::string text() const;
};

}  // namespace xmp::explorer
