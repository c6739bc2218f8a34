#include "heap.hpp"

#include <bit>

namespace xmp::arena {
namespace {

// The low bits of an allocated block's `first` say how many of its bytes were not asked for.
constexpr Word slack_mask = 31;

// As the next doomed block of the last one.
constexpr Ref end_of_list = 1;

// Sizes below 16 have a list each.
unsigned shift_for(Word units) {
    return static_cast<unsigned>(std::bit_width(units | 8)) - 4;
}

Word list_for(Word units) {
    return 8 * shift_for(units) + (units >> shift_for(units));
}

}  // namespace

Status Heap::allocate(uint64_t size, Ref& block) {
    require(ledger_.used <= end_ - begin_);
    if (size >= uint64_t{end_ - begin_ - ledger_.used} * unit) {
        return Status::heap_full;
    }
    const Word units = 1 + (size == 0 ? 1 : static_cast<Word>((size + unit - 1) / unit));
    if (log_.room() < reserved_room + room_for_block) {
        return Status::log_full;
    }
    if (ledger_.formatted == 0) {
        log_.edit(ledger_.formatted) = 1;
        make_free(begin_ + 1, end_ - begin_, 0);
    }
    while ((block = find(units)) == 0) {
        if (!release_early()) {
            return Status::heap_full;
        }
    }
    const Word spare = units_of(block) - units;
    require(is_free(block) && units_of(block) >= units);
    unlist(block);
    BlockHeader& own = log_.edit(header(block));
    char* bytes = base_ + size_t{block} * unit;
    // With the header of what is left over.
    log_.call_fresh(bytes, size_t{spare != 0 ? units : units - 1} * unit);
    std::memset(bytes, 0, size_t{units - 1} * unit);
    own.size = 2 * units;
    own.first = check_for(block) | static_cast<Word>(uint64_t{units - 1} * unit - size);
    own.second = 0;
    if (spare != 0) {
        make_free(block + units, spare, units);
    }
    log_.edit(ledger_.used) += units;
    return Status::done;
}

Status Heap::free(Ref block) {
    if (!is_allocated(block) || is_doomed(block)) {
        return Status::no_block;
    }
    require(ledger_.used >= units_of(block));
    log_.edit(ledger_.used) -= units_of(block);
    set_unlogged(header(block).second, ledger_.doomed != 0 ? ledger_.doomed : end_of_list);
    set_unlogged(ledger_.doomed, block);
    return Status::done;
}

std::optional<uint64_t> Heap::size_of(Ref block) const {
    if (!is_allocated(block) || is_doomed(block)) {
        return std::nullopt;
    }
    const uint64_t room = uint64_t{units_of(block) - 1} * unit;
    require((header(block).first & slack_mask) <= room);
    return room - (header(block).first & slack_mask);
}

void Heap::release_doomed() {
    while (ledger_.doomed != 0) {
        if (log_.room() < room_for_block) {
            log_.edit(ledger_.committed) = 1;
            log_.commit();
        }
        const Ref block = ledger_.doomed;
        log_.edit(ledger_.doomed) = next_doomed(block);
        release(block);
    }
    if (ledger_.committed != 0) {
        // Pairs with the first test in roll_back().
        log_.stores().fence();
        log_.edit(ledger_.committed) = 0;
    }
}

void Heap::roll_back() {
    // This only spares later frees the search in is_doomed(), so it may stop anywhere.
    for (Ref block = ledger_.committed == 0 ? ledger_.doomed : 0;
         is_allocated(block) && header(block).second != 0;) {
        const Ref next = header(block).second;
        set_unlogged(header(block).second, 0);
        block = next;
    }
    log_.undo();
    if (ledger_.committed != 0) {
        commit();
    } else if (ledger_.doomed != 0) {
        set_unlogged(ledger_.doomed, 0);
    }
}

Word Heap::units_of(Ref block) const {
    const Word units = header(block).size / 2;
    require(units != 0 && units <= end_ + 1 - block);
    return units;
}

// It depends on the place, so a copy of a header is no header.
Word Heap::check_for(Ref block) const {
    const uint64_t mixed =
        (uint64_t{block ^ seed_} << 32 | header(block).size) * 0x9E3779B97F4A7C15;
    return (static_cast<Word>(mixed >> 32) | 32) & ~slack_mask;
}

bool Heap::is_allocated(Ref block) const {
    return is_inside(block) && !is_free(block) &&
           (header(block).first & ~slack_mask) == check_for(block);
}

// A link may be left over from a transaction that was undone, so only the list can say yes.
bool Heap::is_doomed(Ref block) const {
    Word steps = 0;
    for (Ref other = header(block).second != 0 ? ledger_.doomed : 0; other != 0;
         other = next_doomed(other)) {
        if (other == block) {
            return true;
        }
        require(++steps < end_);
    }
    return false;
}

Ref Heap::next_doomed(Ref block) const {
    require(is_allocated(block) && header(block).second != 0);
    return header(block).second != end_of_list ? header(block).second : 0;
}

void Heap::set_unlogged(const Word& field, Word value) {
    log_.stores().permit(&field, sizeof field, /*kept=*/false);
    log_.stores().publish(const_cast<Word&>(field), value);
}

// The first block of the request's own list may be too small. Any block of a later list will do.
Ref Heap::find(Word units) const {
    const Word own = list_for(units);
    if (const Ref head = ledger_.heads[own]; head != 0 && units_of(head) >= units) {
        return head;
    }
    for (Word list = own + 1; list < Ledger::lists; list += 32 - list % 32) {
        if (const Word later = ledger_.filled[list / 32] >> list % 32; later != 0) {
            const Ref head = ledger_.heads[list + static_cast<Word>(std::countr_zero(later))];
            require(head != 0);
            return head;
        }
    }
    return 0;
}

void Heap::unlist(Ref block) {
    const Word list = list_for(units_of(block));
    const Ref previous = header(block).first;
    const Ref next = header(block).second;
    const Ref& link = previous != 0 ? header(previous).second : ledger_.heads[list];
    require(link == block && (next == 0 || header(next).first == block));
    log_.edit(link) = next;
    if (next != 0) {
        log_.edit(header(next).first) = previous;
    } else if (previous == 0) {
        log_.edit(ledger_.filled[list / 32]) &= ~(Word{1} << list % 32);
    }
}

void Heap::make_free(Ref block, Word units, Word before) {
    const Word list = list_for(units);
    const Ref next = ledger_.heads[list];
    require(next == 0 || (is_free(next) && header(next).first == 0));
    log_.edit(header(block)) = {2 * units + 1, before, 0, next};
    log_.edit(ledger_.heads[list]) = block;
    if (next != 0) {
        log_.edit(header(next).first) = block;
    } else {
        log_.edit(ledger_.filled[list / 32]) |= Word{1} << list % 32;
    }
    if (is_inside(block + units)) {
        log_.edit(header(block + units).before) = units;
    }
}

void Heap::release(Ref block) {
    Word units = units_of(block);
    if (const Ref next = block + units; is_inside(next) && is_free(next)) {
        require(header(next).before == units);
        unlist(next);
        units += units_of(next);
    }
    if (const Ref previous = block - header(block).before; previous != block && is_free(previous)) {
        require(previous + units_of(previous) == block);
        unlist(previous);
        units += units_of(previous);
        log_.edit(header(block).first) = 0;  // invariant 2
        block = previous;
    }
    make_free(block, units, header(block).before);
}

// Releases a doomed block before the commit, for a transaction that needs the room. Its bytes may
// then be handed out as fresh, so they are saved first. False if there is none, or no room for
// that.
bool Heap::release_early() {
    const Ref block = ledger_.doomed;
    if (block == 0) {
        return false;
    }
    const Ref next = next_doomed(block);
    // The headers too, since they may become part of a larger block.
    const Word units = units_of(block) + (is_inside(block + units_of(block)) ? 1 : 0);
    const size_t size = size_t{units} * unit;
    constexpr Word spare = reserved_room + 2 * room_for_block;
    if (log_.room() < spare || !log_.can_save(&header(block), size, spare)) {
        return false;
    }
    set_unlogged(ledger_.doomed, next);
    set_unlogged(header(block).second, 0);
    log_.save(&header(block), size);
    release(block);
    return true;
}

}  // namespace xmp::arena
