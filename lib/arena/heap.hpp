// The allocator. Blocks lie end to end, in units of 16 bytes, each after a header of one unit. Free
// ones are in lists by size, eight lists for each power of two, as in TLSF. So finding, splitting
// and merging take constant time. Every change goes through the undo log.
//
// A block that a transaction frees is still needed if it rolls back. So it only joins a list of
// *doomed* blocks, which takes no room in the log, and the commit releases them. If the log fills
// up meanwhile, the commit is made with the rest still listed, and they are released in further
// transactions, by this thread or by its heir.
//
// Invariants:
//   1. No two free blocks are neighbours.
//   2. Only the header of an allocated block has the right check, and no other unit of the heap.
//   3. The doomed list counts only while `committed` is set, or its transaction is still open.
#pragma once

#include <optional>

#include "undo_log.hpp"

namespace xmp::arena {

inline constexpr size_t unit = 16;

// The offset in the arena of a block's first byte, in units. 0 is none.
using Ref = Word;

struct BlockHeader {
    Word size;    // in units, with the header; doubled, and plus 1 if the block is free
    Word before;  // the size of the block before it; 0 for the first
    // Of a free block, its neighbours in its list. Of an allocated one, its check with the bytes
    // that were not asked for, and the next doomed block: see is_doomed().
    Word first;
    Word second;
};
static_assert(sizeof(BlockHeader) == unit);

// All zeroes is an empty heap.
struct Ledger {
    static constexpr Word lists = 224;

    Word used;  // in units, without the doomed
    Word formatted;
    Ref doomed;
    Word committed;
    Word filled[8];  // a bit for each list that has a block
    Ref heads[lists];
};
static_assert(sizeof(Ledger) % unit == 0);

class Heap {
public:
    // The log must always have this much room, so that a free and a commit cannot fail.
    static constexpr Word reserved_room = 2;

    // The most room that allocating or releasing one block takes.
    static constexpr Word room_for_block = 22;

    // `begin` and `end` are in units from `base`. The first header lies at `begin`.
    Heap(const Ledger* ledger, char* base, Word begin, Word end, Word seed, UndoLog& log)
        : ledger_(*ledger), base_(base), begin_(begin), end_(end), seed_(seed), log_(log) {}

    Word used() const { return ledger_.used; }

    // The block is zeroed.
    Status allocate(uint64_t size, Ref& block);
    Status free(Ref block);

    // As it was asked for; empty if that is no live block.
    std::optional<uint64_t> size_of(Ref block) const;

    // These two end the log's transaction. After a death, roll_back() also finishes a commit that
    // had been made.
    void commit() {
        if (core::rarely(ledger_.doomed != 0 || ledger_.committed != 0)) {
            release_doomed();
        }
        log_.commit();
    }
    void roll_back();

private:
    bool is_inside(Ref block) const { return block > begin_ && block <= end_; }

    const BlockHeader& header(Ref block) const {
        require(is_inside(block));
        return reinterpret_cast<const BlockHeader*>(base_)[block - 1];
    }

    Word units_of(Ref block) const;
    bool is_free(Ref block) const { return header(block).size % 2 != 0; }
    Word check_for(Ref block) const;
    bool is_allocated(Ref block) const;
    bool is_doomed(Ref block) const;
    Ref next_doomed(Ref block) const;
    void set_unlogged(const Word& field, Word value);

    Ref find(Word units) const;
    void unlist(Ref block);
    void make_free(Ref block, Word units, Word before);
    void release(Ref block);
    void release_doomed();
    bool release_early();

    const Ledger& ledger_;
    char* base_;
    Word begin_;
    Word end_;
    Word seed_;
    UndoLog& log_;
};

}  // namespace xmp::arena
