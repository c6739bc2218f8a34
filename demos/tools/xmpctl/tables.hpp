// What xmpctl prints.
#pragma once

#include <string>

#include "inspect/inspect.hpp"
#include "support/report.hpp"

namespace xmpctl {

program::Report list_segments();
program::Report show_segment(const xmp::inspect::Place& place, bool all);

// In ASCII with no spaces, so that a name can neither drive a terminal nor shift a column.
std::string escaped(std::string_view text);

}  // namespace xmpctl
