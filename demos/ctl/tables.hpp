// What xmpctl prints. Names have their leading slash.
#pragma once

#include <string>

#include "support/report.hpp"

namespace xmpctl {

program::Report list_segments();
program::Report show_segment(const std::string& name);

// In ASCII with no spaces, so that a name can neither drive a terminal nor shift a column.
std::string escaped(std::string_view text);

}  // namespace xmpctl
