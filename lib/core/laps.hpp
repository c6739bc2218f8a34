// Tells a core that has stood still for long that a short counter may have come full circle.
//
// Whoever is about to move the counter into another quarter of its range first adds one to a count
// in a second word. That word's low two bits name the quarter, so each crossing counts once,
// however many cores attempt it. A full circle therefore adds at least 3, and adding 2 takes at
// least a quarter of one.
#pragma once

#include "lines.hpp"

namespace xmp::core {

template <class Backend>
class Laps {
public:
    // `shift` is the place of the counter's two highest bits in its word.
    Laps(Word* laps, unsigned shift, Backend memory)
        : laps_(laps), shift_(shift), memory_(memory) {}

    Word mark() { return load_fresh(memory_, laps_); }

    // If true the counter has moved. If false it has not come full circle.
    bool far_since(Word mark) { return ((this->mark() & ~3U) - (mark & ~3U)) / 4 >= 2; }

    // Call before changing the counter's word from `from` to `to`. `read()` gives that word.
    template <class Read>
    void count(Word from, Word to, Read read) {
        while (quarter(from) != quarter(to)) {
            // The counter second: a core that comes late must not count an old crossing again.
            const Word seen = mark();
            if (seen % 4 == quarter(to) || quarter(read()) != quarter(from) ||
                memory_.cas(laps_, seen, (seen & ~3U) + 4 + quarter(to))) {
                return;
            }
        }
    }

private:
    Word quarter(Word word) const { return (word >> shift_) % 4; }

    Word* laps_;
    unsigned shift_;
    [[no_unique_address]] Backend memory_;
};

}  // namespace xmp::core
