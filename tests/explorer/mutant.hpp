// One call in lib/core, disabled or weakened while the explorer runs.
#pragma once

#include <filesystem>
#include <set>
#include <string>

#include "request.hpp"

namespace xmp::explorer {

struct Mutant {
    std::string file;  // within lib/core
    std::intptr_t
        line;  // of the call itself, or of a call to the helper in lines.hpp that makes it
    Op op;

    // As in "mutex.hpp:111:writeback".
    std::string name() const;

    // Weakens the request if it comes from this call.
    void apply(Request& request) const;

    bool operator==(const Mutant&) const = default;
    bool operator<(const Mutant& other) const;
};

// Those that would change this request.
std::set<Mutant> mutants_of(const Request& request);

// Those that the text of the headers calls for, whether or not any scenario gets there.
std::set<Mutant> mutants_in(const std::filesystem::path& directory);

}  // namespace xmp::explorer
