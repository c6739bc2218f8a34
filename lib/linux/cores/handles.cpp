#include "handles.hpp"

#include <sys/mman.h>

#include "index.hpp"
#include "lifetime.hpp"
#include "linux/segment/settings.hpp"
#include "linux/system/callers.hpp"
#include "linux/system/error.hpp"
#include "process.hpp"
#include "threads.hpp"

namespace xmp::os::handles {
namespace {

void note_simulation() {
    simulating = process().find([](const Segment& open) { return open.cache != nullptr; });
}

// Takes a core of any thread out of use. That thread gives the slot back later.
void close_core(LocalCore& core, bool exiting) {
    const OpenSegment& segment = *core.segment;
    core.forbid_fast_paths();
    core.closed = true;
    if (core.identity == 0) {
        return;
    }
    // A thread that ended unseen by this library has died, and so do those of a process whose
    // exit() destroys a static handle. They stay members.
    if (segment.cores.pulse(core.identity) != 0 && !exiting) {
        if (core.has_joined) {
            on_memory(core, [&](auto memory) {
                core::leave_every_roster(memory, segment.roster(), core.identity);
            });
        }
        segment.cores.excuse(core.identity);
    }
}

// A thread that is still in a critical section from now on stores to a copy, which no heir sees.
// The slots stay shared, as those threads have yet to give them back.
void cut_off(const OpenSegment& segment) {
    const uint64_t begin = round_up(segment.layout.seats, static_cast<uint64_t>(getpagesize()));
    const int file = segment.file.descriptor();
    if (!segment.cache && begin < segment.layout.total) {
        // If it fails, the threads keep the old mapping or none.
        [[maybe_unused]] const void* copy =
            mmap(segment.base + begin, static_cast<size_t>(segment.layout.total - begin),
                 PROT_READ | PROT_WRITE,
                 MAP_PRIVATE | MAP_FIXED | MAP_NORESERVE | (file < 0 ? MAP_ANONYMOUS : 0), file,
                 file < 0 ? 0 : static_cast<off_t>(begin));
    }
}

void remove_if_temporary(const std::string& name, const std::string& path, FileId file) {
    try {
        if (file.is_at(path)) {
            lifetime::unlink_unused(name, path, file);
        }
    } catch (const Failure&) {
        // Others still use it. If not, the next open starts afresh all the same.
    }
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
    if (segment->cache && process().caches_are_off) {
        segment->cache->switch_to(false);
    }
    segment->size_asked = options.size;
    segment->time_between_looks = time_between_looks();
    lifetime::enter(*segment);
    // Now, before the program can close the descriptor or give up its rights.
    segment->cores.witness().own_names();
    if (needs_recovery) {
        threads::check_recovery(*segment);
    }
    process().opened.reserve(process().opened.size() + 1);
    index::add(*segment);
    process().opened.push_back({segment, 1, needs_recovery});
    note_simulation();
    return *segment;
}

}  // namespace

OpenSegment& open(const std::string& name, const xmp_segment_options& options) {
    const Locked locked;
    threads::end_closed_cores();
    return add(lifetime::open(name, options), options);
}

OpenSegment& adopt(int descriptor, const xmp_segment_options& options) {
    const Locked locked;
    threads::end_closed_cores();
    return add(lifetime::adopt(descriptor, options), options);
}

void close(const xmp_segment* handle) {
    sanitizer::release(&threads::endings);
    const bool inside_exit = is_inside_exit();
    const Locked locked;
    const bool exiting = inside_exit || process().exiting;
    Opened& entry = process().entry_of(handle);
    process().write_all_through();
    if (entry.opens > 1) {
        --entry.opens;
        return;
    }
    const OpenSegment& segment = *entry.segment;
    std::vector<LocalCore*> cores;
    for (const auto& [core, owner] : process().cores) {
        if (core->segment == entry.segment) {
            cores.push_back(core);
        }
    }
    const LocalCore* own = threads::own_core_in(segment);
    const bool others = cores.size() > (own != nullptr ? 1 : 0);
    // They run until the process ends, and were not asked. So their deaths are left to the kernel.
    if (others && exiting) {
        return;
    }
    // A thread that has no core may be using the data too.
    if (exiting) {
        process().mapped_until_exit.push_back(entry.segment);
    }
    for (LocalCore* core : cores) {
        close_core(*core, exiting);
    }
    if (others) {
        cut_off(segment);
    }
    for (const LocalCore* core : cores) {
        segment.cores.retire(core->identity);
    }
    const SegmentFile& file = segment.file;
    const std::string name = file.name();
    const std::string path = file.temporary() ? file.kept().path() : "";
    const FileId id = file.kept().file();
    threads::end_closed_cores();
    file.mark().clear();
    index::remove(segment);
    process().opened.erase(process().opened.begin() + (&entry - process().opened.data()));
    note_simulation();
    remove_if_temporary(name, path, id);
}

void unlink_unused(const std::string& name) {
    const Locked locked;
    lifetime::unlink_unused(name, path_of(name));
}

void unlink(const std::string& name) {
    const Locked locked;
    lifetime::unlink(name);
}

}  // namespace xmp::os::handles
