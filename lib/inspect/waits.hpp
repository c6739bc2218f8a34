// Who waits for whom, from the records in the slots.
#pragma once

#include "inspect.hpp"
#include "linux/cores/open_segment.hpp"

namespace xmp::inspect {

// Empty if the core's id has gone to another.
std::optional<Core> core_in(const os::CoreTable& cores, core::Identity core);

std::vector<Wait> waits_in(const os::OpenSegment& segment);

// One cycle for each group of cores that wait for each other.
std::vector<Deadlock> deadlocks_among(const std::vector<Wait>& waits);

}  // namespace xmp::inspect
