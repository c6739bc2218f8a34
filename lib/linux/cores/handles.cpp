#include "handles.hpp"

#include "linux/system/error.hpp"
#include "process.hpp"
#include "threads.hpp"

namespace xmp::os::handles {
namespace {

void note_simulation() {
    simulating = process().find([](const Segment& open) { return open.cache != nullptr; });
}

// Ends a core of any thread. That thread gives the slot back later.
void close_core(LocalCore& core) {
    const OpenSegment& segment = *core.segment;
    core.fast_key = LocalCore::no_key;
    core.closed = true;
    // A thread that ended unseen by this library died a member, and stays one.
    if (core.has_joined && segment.cores.alive(core.identity)) {
        on_memory(core, [&](auto memory) {
            core::leave_every_roster(memory, segment.roster(), core.identity);
        });
    }
    if (core.identity != 0) {
        segment.cores.retire(core.identity);
    }
}

}  // namespace

OpenSegment& open(const std::string& name, const xmp_segment_options& options) {
    const Locked locked;
    threads::end_closed_cores();
    const bool needs_recovery = (options.flags & XMP_SEGMENT_ALLOW_NO_RECOVERY) == 0;
    if (needs_recovery) {
        threads::check_recovery(name);
    }
    SegmentFile file = SegmentFile::open(name, options);
    const Word key = file.header().key;
    if (Opened* twin = process().find([&](const Segment& it) { return it.header.key == key; })) {
        const struct stat ours = twin->segment->file.status();
        const struct stat theirs = file.status();
        if (ours.st_dev != theirs.st_dev || ours.st_ino != theirs.st_ino) {
            fail(ENOTUNIQ, "segment %s has the same key as %s, as a copy would; close that first",
                 in_quotes(name).c_str(), in_quotes(twin->segment->file.name()).c_str());
        }
        ++twin->opens;
        twin->needs_recovery &= needs_recovery;
        return *twin->segment;
    }
    process().opened.push_back({std::make_shared<OpenSegment>(std::move(file)), 1, needs_recovery});
    note_simulation();
    return *process().opened.back().segment;
}

void close(const xmp_segment* handle) {
    const Locked locked;
    Opened& entry = process().entry_of(handle);
    process().write_all_through();
    if (--entry.opens != 0) {
        return;
    }
    for (const auto& [core, owner] : process().cores) {
        if (core->segment == entry.segment) {
            close_core(*core);
        }
    }
    process().opened.erase(process().opened.begin() + (&entry - process().opened.data()));
    note_simulation();
    threads::end_closed_cores();
}

void unlink(const std::string& name) {
    const Locked locked;
    SegmentFile::unlink(name);
}

}  // namespace xmp::os::handles
