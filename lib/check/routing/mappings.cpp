#include "mappings.hpp"

#include <fstream>
#include <sstream>

namespace xmp::check {

SharedMappings::SharedMappings(const std::vector<ino_t>& left_out) {
    std::ifstream maps("/proc/self/maps");
    for (std::string line; std::getline(maps, line);) {
        uintptr_t begin = 0;
        uintptr_t end = 0;
        char dash = 0;
        std::string access;
        uint64_t offset = 0;
        std::string device;
        ino_t inode = 0;
        std::istringstream(line) >> std::hex >> begin >> dash >> end >> access >> offset >>
            device >> std::dec >> inode;
        const bool ours = line.find("/memfd:xmp-cache") != std::string::npos ||
                          std::ranges::find(left_out, inode) != left_out.end();
        if (access.ends_with('s') && !ours) {
            const uint64_t file = std::hash<std::string>()(device + ' ' + std::to_string(inode));
            mappings_.push_back({begin, end - begin, file + offset});
        }
    }
}

Bounds::Range SharedMappings::range() const {
    Bounds::Range all;
    for (const Mapping& mapping : mappings_) {
        all.include(mapping.begin, mapping.size);
    }
    return all;
}

std::optional<uint64_t> SharedMappings::key_of(const volatile void* address) const {
    // Each key costs a record that is never freed, and a large volatile buffer would take millions.
    // These lie above the keys of objects outside segments, and below those of objects inside.
    constexpr uint64_t keys = 1 << 18;
    for (const Mapping& mapping : mappings_) {
        const uintptr_t offset = reinterpret_cast<uintptr_t>(address) - mapping.begin;
        if (offset < mapping.size) {
            return keys + (mapping.position + offset) % keys;
        }
    }
    return {};
}

}  // namespace xmp::check
