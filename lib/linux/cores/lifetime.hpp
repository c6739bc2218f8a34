// When a segment begins and ends. Removing it as unused, starting a temporary one afresh and
// counting all its cores as dead each need proof that nobody uses it.
//
// All three need the set-up lock, and that no process has a mark on the file (use_mark.hpp). That
// is proof enough if every mark that was ever set was firm, or if the last opener's sighting shows
// that the file is a copy or that the machine has started again since.
//
// Otherwise a user may have lost its mark, so no core is counted as dead, and the segment ends only
// if no core is alive. A thread that is just taking an id is dealt with through `Tenancy::state`:
//
//   the remover     sets `in_doubt`; finds no living core; changes `in_doubt` to `ended`
//   the newcomer    takes its slot; changes `in_doubt` to `in_use`; gives up if it finds `ended`
//
// A file is marked `removed` before its name goes, for the sake of a process that has opened the
// path and has yet to get the set-up lock.
#pragma once

#include <optional>
#include <string>

#include "open_segment.hpp"

namespace xmp::os::lifetime {

// These two open or create, as the options say. Other openers wait until enter() is called or the
// file is closed.
SegmentFile open(const std::string& name, const xmp_segment_options& options);
SegmentFile adopt(int descriptor, const xmp_segment_options& options);

// Makes the process a user of the segment.
void enter(const OpenSegment& segment);

// Fails with ESTALE if the segment has ended. Call it both before and after taking an id.
void require_current(const OpenSegment& segment);

void unlink(const std::string& name);

// Fails with EBUSY if it is in use, and with ENOENT if the path leads to nothing or, where `only`
// is given, to another file.
void unlink_unused(const std::string& name, const std::string& path,
                   std::optional<FileId> only = {});

// Never blocks or writes. The segment may be damaged.
bool in_use(const std::string& name, const std::string& path);

}  // namespace xmp::os::lifetime
