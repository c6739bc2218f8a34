// The undo log. It sees its region as 8-byte granules, and has two kinds of entry:
//
//   saved  A run of granules, and what they held when the transaction began.
//   fresh  A run of granules that held nothing worth keeping. Undoing zeroes them.
//
// Each granule also has a mark, which says that an entry covers it, so that it needs no other.
//
// An entry is read from its end. Its last word is the number of its first granule. The word before
// is its length, except for a saved run of one. Before that come the saved bytes.
//
// Invariants:
//   1. An entry is counted before its granules are changed or marked.
//   2. Setting the count to 0 ends the transaction. By then every mark is clear.
//   3. Undoing goes from the last entry to the first, and changes none. So it can be done again
//      after a death at any step, and costs only as much as the transaction changed.
#pragma once

#include <cstring>

#include "watcher.hpp"

namespace xmp::arena {

inline constexpr size_t granule = 8;

class UndoLog {
public:
    // The most that a saved granule or a fresh run takes. room() is counted in these.
    static constexpr Word words_for_change = 3;

    struct Parts {
        Word* count;  // of the words that are in use
        Word* words;
        Word capacity;
        Word* marks;  // a bit for each granule
        char* region;
        Word granules;
    };

    UndoLog(const Parts& parts, Stores stores) : parts_(parts), stores_(stores) {}

    Word room() const { return (parts_.capacity - count()) / words_for_change; }
    const Stores& stores() const { return stores_; }

    // Whether saving these bytes, of which there are some, would leave `spare` room.
    bool can_save(const void* address, size_t size, Word spare) const {
        const Run run = run_of(address, size);
        return room() >= uint64_t{spare} + run.length() || can_just_save(run, spare);
    }

    // These three need room.
    void save(const void* address, size_t size) {
        stores_.permit(address, size, /*kept=*/true);
        const Run run = run_of(address, size);
        Word marked = 0;
        for_marks_of(run, [&](Word& marks, Word bits) { marked |= marks & bits; });
        if (marked == 0) {
            append_saved(run);
        } else if (run.length() != 1) {
            save_unmarked(run);
        }
    }

    template <class T>
    T& edit(const T& field) {
        save(&field, sizeof field);
        return const_cast<T&>(field);
    }

    void call_fresh(const void* address, size_t size);

    void commit() {
        if (count() != 0) {
            for_each_entry([&](const Entry& entry) {
                for_marks_of(entry.run, [](Word& marks, Word) { marks = 0; });
                if (stores_.are_watched()) {
                    write_back(entry.run);
                }
            });
            stores_.publish(*parts_.count, 0);
        }
    }

    void undo();

private:
    static constexpr Word has_length = Word{1} << 31;  // in an entry's last word
    static constexpr Word fresh = Word{1} << 31;       // in its length
    static constexpr Word granule_words = granule / sizeof(Word);

    struct Run {
        Word begin;
        Word end;

        Word length() const { return end - begin; }
        size_t bytes() const { return size_t{length()} * granule; }
    };

    struct Entry {
        Run run;
        bool is_fresh;
        Word start;  // in the log
    };

    Word count() const {
        const Word count = *parts_.count;
        require(count <= parts_.capacity);
        return count;
    }

    Run run_of(const void* address, size_t size) const {
        const auto offset = static_cast<size_t>(static_cast<const char*>(address) - parts_.region);
        return {static_cast<Word>(offset / granule),
                static_cast<Word>((offset + size - 1) / granule + 1)};
    }

    char* start_of(Run run) const { return parts_.region + size_t{run.begin} * granule; }
    bool is_marked(Word place) const { return (parts_.marks[place / 32] >> place % 32) % 2 != 0; }

    // Calls `visit(marks, bits)` for each word of marks, with the run's bits in it.
    template <class Visit>
    void for_marks_of(Run run, Visit visit) const {
        const Word last = (run.end - 1) / 32;
        Word bits = ~Word{0} << run.begin % 32;
        for (Word index = run.begin / 32; index != last; ++index) {
            visit(parts_.marks[index], bits);
            bits = ~Word{0};
        }
        visit(parts_.marks[last], bits & ~Word{0} >> (31 - (run.end - 1) % 32));
    }

    void mark(Run run) {
        for_marks_of(run, [](Word& marks, Word bits) { marks |= bits; });
    }

    Entry entry_before(Word end) const {
        require(end >= 2);
        const Word begin = parts_.words[end - 1] & ~has_length;
        const Word tail = begin != parts_.words[end - 1] ? 2 : 1;
        const Word noted = tail == 2 ? parts_.words[end - 2] : 1;
        const Word length = noted & ~fresh;
        const uint64_t size = tail + (length == noted ? uint64_t{length} * granule_words : 0);
        require(begin < parts_.granules && length - 1 < parts_.granules - begin && size <= end);
        return {{begin, begin + length}, length != noted, end - static_cast<Word>(size)};
    }

    template <class Visit>
    void for_each_entry(Visit visit) const {
        for (Word end = count(); end != 0;) {
            const Entry entry = entry_before(end);
            visit(entry);
            end = entry.start;
        }
    }

    void append_saved(Run run) {
        const Word start = count();
        const uint64_t end =
            start + uint64_t{run.length()} * granule_words + (run.length() == 1 ? 1 : 2);
        require(end <= parts_.capacity);
        if (run.length() == 1) {
            std::memcpy(parts_.words + start, start_of(run), granule);
            parts_.words[end - 1] = run.begin;
        } else {
            std::memcpy(parts_.words + start, start_of(run), run.bytes());
            parts_.words[end - 2] = run.length();
            parts_.words[end - 1] = run.begin | has_length;
        }
        count_in(start, static_cast<Word>(end));
        mark(run);
    }

    void count_in(Word start, Word end) {
        // Pairs with the invalidate of whoever undoes the entry.
        stores_.write_back(parts_.words + start, (end - start) * sizeof(Word));
        stores_.publish(*parts_.count, end);
    }

    bool can_just_save(Run run, Word spare) const;
    void save_unmarked(Run run);
    void write_back(Run run) const;

    Parts parts_;
    Stores stores_;
};

}  // namespace xmp::arena
