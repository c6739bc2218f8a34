// An arena: a reader-writer lock, an undo log and a heap. docs/format.md describes its bytes, which
// are all zeroes at first except for the first four words.
#pragma once

#include <xmp/xmp.h>

#include "core/rwlock.hpp"
#include "heap.hpp"

namespace xmp::arena {

using core::line_size;

// After this come the log, its marks, the heap's ledger, the root and the heap. The log
// covers the last three.
struct ArenaState {
    // These never change.
    alignas(line_size) Word tag;
    Word seed;
    Word size_low;
    Word size_high;  // in its low three bits; the rest check the seed and the size

    // These five are read without the lock, so they change only as Words::set() changes a word.
    alignas(line_size) Word version;  // each is 0, or 1 more than what its users have agreed on
    Word root_size;
    Word used;  // in units, at the end of the last transaction
    Word recoveries;
    alignas(line_size) Word serial;  // counts transactions, where caches are simulated

    core::RwLockState<XMP_HOLDERS_MAX> lock;

    alignas(line_size) Word logged;  // words
    Word spoilt;                     // a call met damage half way, so no commit may follow

    static constexpr Word high_word(uint64_t size, Word seed) {
        return (((static_cast<Word>(size) ^ seed) * 0x9E3779B9U +
                 static_cast<Word>(size >> 32) * 0x85EBCA68U) &
                ~7U) |
               static_cast<Word>(size >> 32);
    }

    // 0 if it is damaged.
    uint64_t size() const {
        const uint64_t size = uint64_t{size_high & 7} << 32 | size_low;
        return size_high == high_word(size, seed) &&
                       size - XMP_ARENA_SIZE_MIN <= XMP_ARENA_SIZE_MAX - XMP_ARENA_SIZE_MIN
                   ? size
                   : 0;
    }
};

// Where the parts lie, in bytes from the arena's start. It follows from the size alone.
struct Geometry {
    // The log has room for each granule in an eighth of the size, and an eighth as many again for
    // the heap's own changes.
    explicit constexpr Geometry(uint64_t size)
        : capacity(static_cast<Word>(size / 64 + size / 512 + 64) * UndoLog::words_for_change),
          marks(sizeof(ArenaState) + uint64_t{capacity} * sizeof(Word)),
          ledger((marks + size / 64 + unit - 1) / unit * unit),
          root(ledger + sizeof(Ledger)),
          heap(root + XMP_ARENA_ROOT_SIZE),
          end(size / unit * unit) {}

    Word capacity;  // of the log, in words
    uint64_t marks;
    uint64_t ledger;
    uint64_t root;
    uint64_t heap;
    uint64_t end;
};
static_assert(XMP_ARENA_SIZE_MIN - Geometry(XMP_ARENA_SIZE_MIN).heap - unit >=
              XMP_ARENA_SIZE_MIN * 6 / 10 + 1);

// The calls of a thread that holds the lock. Each may throw Damage.
class Arena {
public:
    Arena(ArenaState* state, uint64_t size, Watcher* watcher)
        : base_(reinterpret_cast<char*>(state)),
          where_(size),
          log_({&state->logged, part<Word>(sizeof *state), where_.capacity,
                part<Word>(where_.marks), part<char>(where_.ledger),
                static_cast<Word>((where_.end - where_.ledger) / granule)},
               Stores(watcher)),
          heap_(part<Ledger>(where_.ledger), base_, static_cast<Word>(where_.heap / unit),
                static_cast<Word>(where_.end / unit), state->seed, log_) {}
    Arena(const Arena&) = delete;
    Arena& operator=(const Arena&) = delete;

    uint64_t size() const { return where_.end; }
    Word used_units() const { return heap_.used(); }

    // Null unless all those bytes are in the root or the heap.
    char* at(uint64_t offset, uint64_t size) const {
        return offset >= where_.root && offset < where_.end && size <= where_.end - offset
                   ? part<char>(offset)
                   : nullptr;
    }

    bool contains(const void* address, size_t size) const {
        const uintptr_t offset =
            reinterpret_cast<uintptr_t>(address) - reinterpret_cast<uintptr_t>(base_);
        return at(offset - (size == 0 && offset == where_.end ? 1 : 0), size) != nullptr;
    }

    Status save(const void* address, size_t size) {
        if (!contains(address, size)) {
            return Status::outside;
        }
        if (size != 0) {
            if (!log_.can_save(address, size, Heap::reserved_room)) {
                return Status::log_full;
            }
            log_.save(address, size);
        }
        return Status::done;
    }

    Status allocate(uint64_t size, uint64_t& offset) {
        Ref block = 0;
        const Status status = heap_.allocate(size, block);
        offset = status == Status::done ? uint64_t{block} * unit : 0;
        return status;
    }

    Status free(uint64_t offset) { return heap_.free(ref_of(offset)); }
    std::optional<uint64_t> size_of(uint64_t offset) const { return heap_.size_of(ref_of(offset)); }

    void commit() { heap_.commit(); }
    void roll_back() { heap_.roll_back(); }

private:
    template <class T>
    T* part(uint64_t offset) const {
        return reinterpret_cast<T*>(base_ + offset);
    }

    Ref ref_of(uint64_t offset) const {
        return offset % unit == 0 && offset < where_.end ? static_cast<Ref>(offset / unit) : 0;
    }

    char* base_;
    Geometry where_;
    UndoLog log_;
    Heap heap_;
};

}  // namespace xmp::arena
