// A forked child keeps its parent's segments, but none of its cores. Fork handlers tell the library
// of most children. One made by _Fork() or clone() finds out when it next locks the process.
#pragma once

namespace xmp::os::forks {

// Maps the incarnation's page and registers the fork handlers. Returns 0 or an errno value.
int watch();

// Does the handlers' work if this is a child for which they did not run. The process must be
// locked.
void notice();

// Whether the calling thread came through such a fork. The C library may then not know of it.
bool left_thread_bare();

}  // namespace xmp::os::forks
