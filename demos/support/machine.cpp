#include "machine.hpp"

#include <algorithm>
#include <cstdlib>

namespace program {
namespace {

// In the order of XMP_BACKEND_* and XMP_CACHE_*, which start at 1.
const std::vector<std::string> backends{"native", "s32c1i"};
const std::vector<std::string> caches{"coherent", "writeback", "writethrough"};

uint32_t code_of(const std::vector<std::string>& names, const std::string& name) {
    const auto found = std::find(names.begin(), names.end(), name);
    return found == names.end() ? 0 : static_cast<uint32_t>(found - names.begin()) + 1;
}

}  // namespace

MachineFlags::MachineFlags(Flags& flags) : flags_(flags) {
    flags.choice("--backend", backend_, backends, "Default: $XMP_BACKEND, else native");
    flags.choice("--cache", cache_, caches,
                 "The last two are simulated, and imply s32c1i. Default: $XMP_CACHE");
    flags.number("--seed", seed_, 0, UINT64_MAX, "For every random choice. Default: $XMP_SEED");
}

xmp_segment_options MachineFlags::options() const {
    if (flags_.given("--seed")) {
        unsetenv("XMP_SEED");  // the library takes a seed of 0 to mean "ask the environment"
    }
    xmp_segment_options options = XMP_SEGMENT_OPTIONS_INIT;
    options.backend = code_of(backends, backend_);
    options.cache = code_of(caches, cache_);
    options.seed = seed_;
    return options;
}

std::string backend_name(uint32_t backend) {
    return backends.at(backend - 1);
}

std::string cache_name(uint32_t cache) {
    return caches.at(cache - 1);
}

Row describe(const xmp_segment_options& machine) {
    return {{"backend", backend_name(machine.backend)},
            {"cache", cache_name(machine.cache)},
            {"seed", machine.seed}};
}

void add_counters(Row& row, const xmp_segment_options& machine, const xmp_counters& counters) {
    if (machine.backend != XMP_BACKEND_NATIVE) {
        row.insert(row.end(), {{"writebacks", counters.writebacks},
                               {"invalidates", counters.invalidates},
                               {"evictions", counters.evictions},
                               {"s32c1i_tries", counters.s32c1i_tries},
                               {"s32c1i_failures", counters.s32c1i_failures}});
    }
}

}  // namespace program
