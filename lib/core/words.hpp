// Access to words that share their lines with words that other cores change.
#pragma once

#include "lines.hpp"

namespace xmp::core {

template <class Backend>
class Words {
public:
    explicit Words(Backend memory) : memory_(memory) {}

    // Acquires.
    Word get(const Word& word) const { return load_fresh(memory_, &word); }

    // Releases. Where caches are not coherent, a store would carry the rest of the line with it.
    void set(Word& word, Word value) const {
        if (memory_.coherent()) {
            // Pairs with get().
            memory_.store_release(&word, value);
            return;
        }
        while (!memory_.cas(&word, get(word), value)) {
        }
    }

    // Starts whole lines on their way to memory. The next cas() comes after them.
    void flush(const void* address, size_t size) const {
        // Pairs with the reader's invalidate.
        for_each_line(address, size, [&](const void* line) { memory_.writeback_before_cas(line); });
    }

    // Makes an object: zeroes, then what `fill` stores, and last the tag, which is its first word.
    // So a core that dies on the way leaves none that looks ready.
    template <class Fill>
    void make(void* object, size_t size, Word tag, Fill fill) const {
        auto* words = static_cast<Word*>(object);
        for (size_t i = 0; i < size / sizeof(Word); ++i) {
            memory_.store(words + i, 0);
        }
        fill();
        flush(object, size);
        while (!memory_.cas(words, 0, tag)) {
        }
    }

private:
    [[no_unique_address]] Backend memory_;
};

}  // namespace xmp::core
