// A worker process: its actors, and the mix of operations that they pick from.
#pragma once

#include "oracle.hpp"

namespace stress {

// Returns once the run has stopped. On a violation it tells the oracle and exits.
void work(const Plan& plan, const Oracle& oracle, size_t process);

}  // namespace stress
