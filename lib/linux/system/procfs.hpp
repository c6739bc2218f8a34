// What the kernel will say about processes and memory. Each answer may be "unknown".
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <optional>
#include <string>

namespace xmp::os {

// Tells the caller's PID namespace from all others that exist now; 0 if unknown.
uint32_t pid_namespace();

// A process that has ended and has not been waited for counts as ended.
std::optional<bool> has_ended(pid_t process);

// The processor time of all its threads, in nanoseconds; 0 if unknown.
uint64_t time_used_by(pid_t process);

// By a signal or a debugger. False if unknown.
bool is_stopped(pid_t thread);

// Names a byte of shared memory alike in every process that maps it; empty if unknown.
std::string location_of(const void* address);

}  // namespace xmp::os
