// Looking at segments from outside. Nothing here blocks, writes or takes a core id.
#pragma once

#include <string>

#include "support/report.hpp"

namespace xmpctl {

// Names have their leading slash.
program::Report list_segments();
program::Report show_segment(const std::string& name);

// Whether any process has it open. It may be damaged.
bool in_use(const std::string& name);

// In ASCII with no spaces, so that a name can neither drive a terminal nor shift a column.
std::string escaped(std::string_view text);

}  // namespace xmpctl
