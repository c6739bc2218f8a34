// Which addresses the checker must look at, and which of them other processes can reach.
#pragma once

#include <sys/types.h>

#include <algorithm>
#include <atomic>
#include <cstdint>
#include <optional>
#include <vector>

namespace xmp::check {

// A range of addresses that any thread may test without a lock.
class Bounds {
public:
    struct Range {
        uintptr_t low = UINTPTR_MAX;
        uintptr_t high = 0;

        void include(uintptr_t begin, size_t size) {
            low = std::min(low, begin);
            high = std::max(high, begin + size);
        }
    };

    void set(Range range) {
        low_ = range.low;
        high_ = range.high;
    }

    bool empty() const { return high_ == 0; }

    bool contains(const volatile void* address) const {
        const auto at = reinterpret_cast<uintptr_t>(address);
        return at >= low_.load(std::memory_order_relaxed) &&
               at < high_.load(std::memory_order_relaxed);
    }

private:
    std::atomic<uintptr_t> low_{UINTPTR_MAX};
    std::atomic<uintptr_t> high_{0};
};

// The process's MAP_SHARED memory, as the kernel listed it at one moment.
class SharedMappings {
public:
    SharedMappings() = default;

    // Leaves out the simulator's own memory, and the files with these numbers.
    explicit SharedMappings(const std::vector<ino_t>& left_out);

    Bounds::Range range() const;

    // Names the byte alike in every process that maps it, wherever. Empty if it is private.
    std::optional<uint64_t> key_of(const volatile void* address) const;

private:
    struct Mapping {
        uintptr_t begin;
        size_t size;
        uint64_t position;  // of its first byte: in its file, plus a hash of that file
    };

    std::vector<Mapping> mappings_;
};

}  // namespace xmp::check
