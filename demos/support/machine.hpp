// The machine that a segment plays: its backend, cache mode and seed.
#pragma once

#include <string>

#include <xmp/xmp.h>

#include "flags.hpp"
#include "report.hpp"

namespace program {

// --backend, --cache and --seed. Where one is not given, the library reads the environment.
class MachineFlags {
public:
    explicit MachineFlags(Flags& flags);

    // After parsing.
    xmp_segment_options options() const;

private:
    const Flags& flags_;
    std::string backend_;
    std::string cache_;
    uint64_t seed_ = 0;
};

std::string backend_name(uint32_t backend);
std::string cache_name(uint32_t cache);

Row describe(const xmp_segment_options& machine);

// Adds a core's counters to its row, if the machine keeps any.
void add_counters(Row& row, const xmp_segment_options& machine, const xmp_counters& counters);

}  // namespace program
