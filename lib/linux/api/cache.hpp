// Cache maintenance on behalf of the program, which called from `caller`.
#pragma once

#include "linux/cores/process.hpp"

namespace xmp::os {

void write_back_simulated(const void* address, size_t size, const void* caller);
void invalidate_simulated(const void* address, size_t size, const void* caller);

inline void write_back(const void* address, size_t size, const void* caller) {
    if (simulating) {
        write_back_simulated(address, size, caller);
    }
}

inline void invalidate(const void* address, size_t size, const void* caller) {
    if (simulating) {
        invalidate_simulated(address, size, caller);
    }
}

}  // namespace xmp::os
