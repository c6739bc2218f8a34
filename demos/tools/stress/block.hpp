// Data in which a tear shows.
#pragma once

#include "context.hpp"

namespace stress {

// Its words all follow from one number, which is the first.
template <size_t size>
struct XMP_LINE_ALIGNED Block {
    void fill(uint64_t number, Context& context) {
        for (size_t i = 0; i < std::size(words); ++i) {
            words[i] = number * (2 * i + 1);
            if (i == std::size(words) / 2) {
                context.dawdle();
            }
        }
    }

    bool is_whole() const {
        size_t i = 0;
        return std::ranges::all_of(words,
                                   [&](uint64_t word) { return word == words[0] * (2 * i++ + 1); });
    }

    uint64_t words[size / sizeof(uint64_t)];
};

using ShortBlock = Block<size_t{3} * XMP_CACHE_LINE>;

// So long that a queue copies it under no mutex.
using LongBlock = Block<4096 + XMP_CACHE_LINE>;

}  // namespace stress
