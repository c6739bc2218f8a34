// Ways to end a worker of which the kernel's robust list says nothing.
#pragma once

#include <sys/types.h>

#include <cstdint>

namespace stress {

enum class Fate { plain_kill, memory_freed, list_too_long, entry_unmapped, link_smashed };

// Of a worker's `life`th life.
inline Fate fate_of(uint64_t process, uint64_t life) {
    return static_cast<Fate>((process + life) % 5);
}

// In a worker's thread that has its core id: keeps the kernel from reaching that core's entry.
void spoil_robust_list(Fate fate);

// In the parent, just after the kill, as an out-of-memory daemon does.
void free_memory_of(pid_t victim);

}  // namespace stress
