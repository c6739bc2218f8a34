// Cache maintenance on behalf of the program, which called from `caller`.
#pragma once

#include "linux/cores/process.hpp"
#include "observer.hpp"

namespace xmp::os {

void maintain(const CacheCall& call);

inline void write_back(const void* address, size_t size, const void* caller) {
    if (simulating || observer != nullptr) {
        maintain({Upkeep::write_back, address, size, caller});
    }
}

inline void invalidate(const void* address, size_t size, const void* caller) {
    if (simulating || observer != nullptr) {
        maintain({Upkeep::invalidate, address, size, caller});
    }
}

}  // namespace xmp::os
