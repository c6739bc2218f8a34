#include "explain.hpp"

#include <cstdio>

#include "linux/cores/process.hpp"
#include "linux/segment/directory.hpp"

namespace xmp::os {
namespace {

// Empty if it has no name, or its segment has been closed.
std::string name_and_segment(const void* object, Word key, const std::string& kind) {
    const Locked locked;
    const Opened* open = process().find([&](const Segment& it) { return it.header.key == key; });
    if (open == nullptr) {
        return "";
    }
    const Segment& segment = *open->segment;
    const uint64_t offset = segment.offset_of(object);
    const std::optional<Entry> entry = Directory(segment, HostView{segment}).find_around(offset);
    if (!entry) {
        return "";
    }
    const std::string place =
        in_quotes(entry->name()) + " in segment " + in_quotes(segment.file.name());
    const uint64_t within = offset - segment.layout.heap - entry->record.offset;
    return entry->kind() != Kind::data
               ? kind + ' ' + place
               : "the " + kind + " at offset " + std::to_string(within) + " of " + place;
}

std::string described(const Setback& setback) {
    const std::string kind = name_of(setback.kind);
    std::string name;
    try {
        name = name_and_segment(setback.object, setback.key, kind);
    } catch (const Failure&) {
        // The directory is damaged.
    }
    char address[32];
    std::snprintf(address, sizeof address, " at %p", setback.object);
    return name.empty() ? "the " + kind + address : name;
}

}  // namespace

__thread Setback last_setback;
__thread int last_dead_pid;

void compose_setback() noexcept {
    catching([] {
        std::string sentence;
        for (const char letter : std::string_view(last_setback.sentence)) {
            if (letter == '@') {
                sentence += described(last_setback);
            } else if (letter != '#') {
                sentence += letter;
            } else if (last_setback.pid != 0) {
                sentence += " (pid " + std::to_string(last_setback.pid) + ')';
            }
        }
        return report(0, sentence.c_str());
    });
}

}  // namespace xmp::os
