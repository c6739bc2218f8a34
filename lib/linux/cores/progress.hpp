// A cheap sign that a process is still there. Dying takes processor time. So a process that was
// found alive, and has used none since before that, need not be asked about again.
#pragma once

#include "witness.hpp"

namespace xmp::os {

// For one pass over the cores. It may change errno.
class Progress {
public:
    // A hash of the process's time, as it was at some moment of this pass; 0 if unknown.
    Word of(uint64_t name_by_pid);

private:
    // To read a process's time, the kernel visits all its threads.
    struct Reading {
        uint64_t name;
        Word hash;
    } known_[64]{};
    uint64_t namespace_ = Witness::pid_name(0);  // what the names of its neighbours begin with
};

}  // namespace xmp::os
