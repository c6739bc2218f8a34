// A table of the cores that hold a share of something, so that a dead one is known by name.
//
// One cas() takes a place, and only its holder changes its `count` or frees it. A free place has
// count 0. No place at or above `span` has ever been taken.
//
// Each core starts its search at one of 16 homes, which lie on different cache lines. So a few
// cores neither share a line nor make the table long to search.
#pragma once

#include "words.hpp"

namespace xmp::core {

struct Holder {
    Word core;  // an identity, or 0; the bits above it are for the table's user
    Word count;
};

template <class Backend, class Platform>
class Holders {
public:
    static constexpr Word size = Platform::most_holders;

    Holders(Holder* table, Word* span, Backend memory, Platform platform)
        : table_(table), span_(span), memory_(memory), platform_(platform) {}

    // Cut short if it is damaged, so that no search leaves the table.
    Word span() {
        const Word span = words().get(*span_);
        return span < size ? span : size;
    }

    bool is_sound() { return words().get(*span_) <= size; }
    Word home() { return platform_.self() % homes; }
    Holder& at(Word place) { return table_[place % homes * (size / homes) + place / homes]; }
    Identity core_of(Holder& holder) { return words().get(holder.core) & identity_mask; }

    // The first taken place for which `wanted(holder, core)` is true; null if there is none.
    template <class Predicate>
    Holder* find(Predicate wanted) {
        for (Word place = 0, end = span(); place < end; ++place) {
            if (const Identity core = core_of(at(place)); core != 0 && wanted(at(place), core)) {
                return &at(place);
            }
        }
        return nullptr;
    }

    // A quick look, unrolled for the homes. False says nothing.
    [[gnu::always_inline]] bool is_surely_empty() {
        const Word end = words().get(*span_);
        Word place = 0;
        if (end > homes / 4) {
#pragma GCC unroll 16
            for (; place < homes; ++place) {
                if (rarely(words().get(at(place).core) != 0)) {
                    return false;
                }
            }
        }
        while (rarely(place < end) && place < size && words().get(at(place).core) == 0) {
            ++place;
        }
        return place >= end;
    }

    Holder* own() {
        if (core_of(at(home())) == platform_.self()) {
            return &at(home());
        }
        return find([&](Holder&, Identity core) { return core == platform_.self(); });
    }

    // Null if all are taken.
    Holder* take() {
        for (Word step = 0; step < size; ++step) {
            const Word place = (home() + step) % size;
            for (Word seen = 0; ((seen = words().get(at(place).core)) & identity_mask) == 0;) {
                if (const Word end = span(); end <= place) {
                    memory_.cas(span_, end, place + 1);
                } else if (memory_.cas(&at(place).core, seen, platform_.self())) {
                    return &at(place);
                }
            }
        }
        return nullptr;
    }

    // With `thorough`, the places of the dead count too.
    Word vacancies(bool thorough) {
        Word left = size;
        find([&](Holder&, Identity core) {
            left -= !thorough || platform_.alive(core) ? 1 : 0;
            return false;
        });
        return left;
    }

    // These two are for the one core that holds the mutex of the table's user.

    Holder* take_evicting() {
        if (Holder* place = take()) {
            return place;
        }
        evict_dead();
        return take();
    }

    void evict_dead() {
        find([&](Holder& holder, Identity core) {
            // Once more: it may have left, and another come, just before it died.
            if (!platform_.alive(core) && core_of(holder) == core) {
                words().set(holder.count, 0);
                words().set(holder.core, 0);
            }
            return false;
        });
    }

private:
    static constexpr Word homes = size < 16 ? size : 16;

    Words<Backend> words() {
        return Words(memory_);
    }

    Holder* table_;
    Word* span_;
    [[no_unique_address]] Backend memory_;
    [[no_unique_address]] Platform platform_;
};

}  // namespace xmp::core
