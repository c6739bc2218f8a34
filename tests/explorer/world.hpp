// The whole state of the modelled machine at one instant. It has no padding, and unused fields are
// zero, so equal states have equal bytes.
#pragma once

#include <array>
#include <cstdint>

#include "program.hpp"
#include "scenario.hpp"

namespace xmp::explorer {

inline constexpr unsigned line_words = core::line_size / sizeof(Word);
inline constexpr unsigned memory_words = sizeof(Layout) / sizeof(Word);

using Words = std::array<Word, memory_words>;
using WordSet = std::uint64_t;
static_assert(memory_words == 64);

// A buffered store, or a write-back, on its way to memory.
struct Posted {
    enum Kind : std::uint8_t {
        plain,
        release,  // it may not overtake earlier ones
        swap,     // the store of a cas(): nothing overtakes it, and no other core writes the word
    };

    std::uint8_t first;
    std::uint8_t size;
    Kind kind;
    std::uint8_t naps;  // the cores whose naps it is older than
    std::array<Word, line_words> values;

    bool covers(unsigned word) const { return word >= first && word < first + size; }
};

struct CoreState {
    Point point;
    std::uint16_t checked_in;
    std::uint16_t list;  // on which it waits, as list_of() names it; 0 for none
    Word ticket;
    bool dead;
    bool mortal;
    bool asleep;
    bool knocked;
    std::uint8_t watched;  // the cores whose death ends its next sleep
    std::uint8_t posted_count;
    std::uint16_t dirty_lines;
    std::array<Posted, 10> posted;  // oldest first
    Words cached;
};

struct CommonState {
    WordSet retired;
    Words memory;
    Notes notes;
    Word stray_wakes;
    Word deaths;
};

struct World {
    CommonState common;
    std::array<CoreState, most_cores> cores;
};

template <class Set = WordSet>
constexpr Set bit(unsigned index) {
    return static_cast<Set>(Set{1} << index);
}

constexpr bool has(std::uint64_t set, unsigned index) {
    return (set & bit(index)) != 0;
}

constexpr WordSet words_of_line(unsigned line) {
    return (bit(line_words) - 1) << line * line_words;
}

}  // namespace xmp::explorer
