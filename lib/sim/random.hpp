// Seeded choices that are the same on every host: SplitMix64.
#pragma once

#include <cstddef>
#include <cstdint>

namespace xmp::sim {

class Random {
public:
    // Each `stream` of a seed is a sequence of its own.
    constexpr Random(uint64_t seed, uint64_t stream) : state_(mix(mix(seed) + stream)) {}

    size_t below(size_t limit) {
        return static_cast<size_t>(mix(state_ += 0x9E3779B97F4A7C15) % limit);
    }
    bool one_in(size_t odds) { return below(odds) == 0; }

private:
    static constexpr uint64_t mix(uint64_t value) {
        value = (value ^ value >> 30) * 0xBF58476D1CE4E5B9;
        value = (value ^ value >> 27) * 0x94D049BB133111EB;
        return value ^ value >> 31;
    }

    uint64_t state_;
};

}  // namespace xmp::sim
