// Running the real programs.
#pragma once

#include <nlohmann/json.hpp>

#include "support/process.hpp"

namespace test {

using Words = std::vector<std::string>;

inline const std::string mutex_demo = BUILD_ROOT "/demos/xmp_mutex_demo";
inline const std::string barrier_demo = BUILD_ROOT "/demos/xmp_barrier_demo";
inline const std::string crash_demo = BUILD_ROOT "/demos/xmp_crash_demo";
inline const std::string stress = BUILD_ROOT "/demos/xmp_stress";
inline const std::string xmpctl = BUILD_ROOT "/demos/xmpctl";
inline const std::string faulty_stress = BUILD_ROOT "/tests/programs/faulty_stress";
inline const std::string on_overlay = SOURCE_ROOT "/tests/programs/on_overlay.sh";

// Adds --json, requires this exit status, and parses the whole of standard output.
nlohmann::json json_from(Words command, int status = 0, const Words& environment = {});

// Adds the flags for each machine in turn, as subcases.
Words on_each_machine(Words command);

inline bool contains(const std::string& text, const std::string& words) {
    return text.find(words) != std::string::npos;
}

}  // namespace test
