// What is on the calling thread's stack, as far as unwind tables let that be read.
#pragma once

namespace xmp::os {

// exit() or quick_exit().
bool is_inside_exit();

// The part of dlclose() that runs a plug-in's exit handlers.
bool is_inside_unloading();

}  // namespace xmp::os
