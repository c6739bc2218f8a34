// The plumbing around the programs: flags, processes, logging and output. None of it is libxmp.
#pragma once

#include "crew.hpp"
#include "flags.hpp"
#include "machine.hpp"
#include "program.hpp"
#include "report.hpp"
#include "shared_array.hpp"
#include "temporary_segment.hpp"
