// A forked child keeps its parent's segments, but none of its cores.
#pragma once

namespace xmp::os::forks {

// Registers the fork handlers. Returns 0 or an errno value.
int watch();

}  // namespace xmp::os::forks
