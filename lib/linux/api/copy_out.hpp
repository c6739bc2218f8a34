// Results in structs that can grow.
#pragma once

#include <algorithm>
#include <cstring>

namespace xmp::os {

// Fills the caller's version of the struct, which has `size` bytes.
template <class T>
void copy_out(T* out, size_t size, const T& value) {
    std::memset(out, 0, size);
    std::memcpy(out, &value, std::min(size, sizeof value));
}

}  // namespace xmp::os
