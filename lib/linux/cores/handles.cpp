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
    core.forbid_fast_paths();
    core.closed = true;
    if (core.identity == 0) {
        return;
    }
    // A thread that ended unseen by this library has died, and so do those of a process whose
    // exit() destroys a static handle. They stay members.
    if (segment.cores.pulse(core.identity) != 0 && !process().exiting) {
        if (core.has_joined) {
            on_memory(core, [&](auto memory) {
                core::leave_every_roster(memory, segment.roster(), core.identity);
            });
        }
        segment.cores.excuse(core.identity);
    }
    segment.cores.retire(core.identity);
}

OpenSegment& add(SegmentFile file, const xmp_segment_options& options) {
    const bool needs_recovery = (options.flags & XMP_SEGMENT_ALLOW_NO_RECOVERY) == 0;
    const Word key = file.header().key;
    if (Opened* twin = process().find([&](const Segment& it) { return it.header.key == key; })) {
        if (twin->segment->file.kept().file() != file.kept().file()) {
            fail(ENOTUNIQ, "segment %s has the same key as %s, as a copy would; close that first",
                 in_quotes(file.name()).c_str(), in_quotes(twin->segment->file.name()).c_str());
        }
        if (needs_recovery) {
            threads::check_recovery(*twin->segment);
        }
        twin->segment->size_asked = std::max<uint64_t>(twin->segment->size_asked, options.size);
        ++twin->opens;
        twin->needs_recovery &= needs_recovery;
        return *twin->segment;
    }
    const auto segment = std::make_shared<OpenSegment>(std::move(file));
    segment->size_asked = options.size;
    if (segment->file.alone()) {
        segment->cores.bury_all();
    }
    segment->file.admit_others();
    // Now, before the program can close the descriptor or give up its rights.
    segment->cores.witness().own_names();
    if (needs_recovery) {
        threads::check_recovery(*segment);
    }
    process().opened.push_back({segment, 1, needs_recovery});
    note_simulation();
    return *segment;
}

}  // namespace

OpenSegment& open(const std::string& name, const xmp_segment_options& options) {
    const Locked locked;
    threads::end_closed_cores();
    return add(SegmentFile::open(name, options), options);
}

OpenSegment& adopt(int descriptor, const xmp_segment_options& options) {
    const Locked locked;
    threads::end_closed_cores();
    return add(SegmentFile::adopt(descriptor, options), options);
}

void close(const xmp_segment* handle) {
    sanitizer::release(&threads::endings);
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
    SegmentFile& file = entry.segment->file;
    file.stop_using();
    const auto [name, path] = file.temporary() ? std::pair(file.name(), file.kept().path())
                                               : std::pair<std::string, std::string>();
    const FileId id = file.kept().file();
    process().opened.erase(process().opened.begin() + (&entry - process().opened.data()));
    note_simulation();
    threads::end_closed_cores();
    try {
        if (id.is_at(path)) {
            SegmentFile::unlink_unused(name, path, id);
        }
    } catch (const Failure&) {
        // Others still use it. If not, the next open starts afresh all the same.
    }
}

void unlink_unused(const std::string& name) {
    const Locked locked;
    SegmentFile::unlink_unused(name, path_of(name));
}

void unlink(const std::string& name) {
    const Locked locked;
    SegmentFile::unlink(name);
}

}  // namespace xmp::os::handles
