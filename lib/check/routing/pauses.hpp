// Pauses that widen narrow races. The rules judge the order that a run had, and a core that hands
// over twice before the other looks has put both in order. So a thread stops after its first
// hand-over from each place in the program, and ever more rarely after later ones.
#pragma once

namespace xmp::check::pauses {

enum class Point { doorbell, write_back, invalidate };

// Reads the environment.
void start();

// The thread is about to do that. It may pause now, or at its next event.
void at(Point point, const void* caller);

}  // namespace xmp::check::pauses
