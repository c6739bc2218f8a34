// Cache operations on more than a bare word or line.
#pragma once

#include "contract.hpp"

namespace xmp::core {

// Calls `act` with the start of each line that the range touches.
template <class Action>
void for_each_line(const void* address, size_t size, Action act) {
    if (size == 0) {
        return;
    }
    const auto first = reinterpret_cast<uintptr_t>(address);
    const uintptr_t last = first + (size - 1);
    for (uintptr_t line = first / line_size; line <= last / line_size; ++line) {
        act(reinterpret_cast<const void*>(line * line_size));
    }
}

template <class Backend>
void write_back(Backend memory, const void* address, size_t size) {
    // Pairs with the reader's invalidate(): until then the stores are in this core's cache alone.
    for_each_line(address, size, [&](const void* line) { memory.writeback(line); });
    // Pairs with the reader's acquire load: the news may travel by a plain store.
    memory.fence();
}

template <class Backend>
void invalidate(Backend memory, const void* address, size_t size) {
    // Pairs with the writer's write_back(): a copy fetched before that is stale.
    for_each_line(address, size, [&](const void* line) { memory.invalidate(line); });
}

// Reads a word as it is in system memory.
template <class Backend>
Word load_fresh(Backend memory, const Word* word) {
    // Pairs with another core's cas() or write-back of the word, which this cache does not see.
    memory.invalidate(word);
    return memory.load(word);
}

// Replaces a word by `change(word)` in one step, and returns what it was.
template <class Backend, class Change>
Word update(Backend memory, Word* word, Change change) {
    for (;;) {
        const Word seen = load_fresh(memory, word);
        const Word next = change(seen);
        if (next == seen || memory.cas(word, seen, next)) {
            return seen;
        }
    }
}

// Zeroes an object and gives it its tag, in this core's cache. The caller writes it back.
template <class Backend, class State>
void clear(Backend memory, State* state, Word tag) {
    auto* words = reinterpret_cast<Word*>(state);
    for (size_t i = 0; i < sizeof(State) / sizeof(Word); ++i) {
        memory.store(words + i, 0);
    }
    memory.store(&state->tag, tag);
}

}  // namespace xmp::core
