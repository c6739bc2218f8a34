// Who has joined which barrier. One table serves all of a segment's barriers, so that a barrier
// has a fixed size and a core can leave them all without touching memory that may be gone.
//
// A seat's `core` word is
//   0                   free;
//   identity | pending  being filled in, and free again if that core is dead;
//   identity            a membership of the barrier that `barrier` names. It outlives its core.
//
// Seats change only by cas(), so they may share cache lines. A barrier's seats lie within `span`
// places of a home that its id picks.
#pragma once

#include <errno.h>

#include "lines.hpp"

namespace xmp::core {

struct Seat {
    Word core;
    Word barrier;

    static constexpr Word pending = Word{1} << 31;
};
static_assert(sizeof(Seat) == 8);

struct RosterTable {
    Seat* seats;
    Word capacity;  // a power of two
};

template <class Backend>
void vacate(Backend memory, Seat* seat, Identity core) {
    update(memory, &seat->core, [&](Word seen) { return seen == core ? 0 : seen; });
}

template <class Backend>
void leave_every_roster(Backend memory, RosterTable table, Identity core) {
    for (Word i = 0; i < table.capacity; ++i) {
        vacate(memory, table.seats + i, core);
    }
}

// One barrier's part of the table.
template <class Backend, class Platform>
class Roster {
public:
    struct Member {
        Seat* seat = nullptr;
        Identity core = 0;  // 0 if none was found
    };

    // With no `span`, as for a barrier whose memory is gone, it searches the whole table.
    Roster(Word barrier, Word* span, Backend memory, Platform platform)
        : barrier_(barrier), span_(span), memory_(memory), platform_(platform) {}

    int join() {
        if (find_self().core != 0) {
            return 0;
        }
        const Identity self = platform_.self();
        for (Word place = 0; place < platform_.roster().capacity; ++place) {
            Seat* seat = seat_at(place);
            if (reserve(seat)) {
                update(memory_, span_, [&](Word span) { return span > place ? span : place + 1; });
                update(memory_, &seat->barrier, [&](Word) { return barrier_; });
                while (!memory_.cas(&seat->core, self | Seat::pending, self)) {
                    // Nobody else changes a living core's pending seat, so that was spurious.
                }
                return 0;
            }
        }
        return ENOSPC;
    }

    int leave() {
        const Member member = find_self();
        if (member.core == 0) {
            return EPERM;
        }
        remove(member);
        return 0;
    }

    // The first member that `wanted` picks.
    template <class Predicate>
    Member find(Predicate wanted) {
        const Word span = span_ != nullptr ? load_fresh(memory_, span_) : ~Word{0};
        for (Word place = 0; place < span && place < platform_.roster().capacity; ++place) {
            Seat* seat = seat_at(place);
            const Word core = load_fresh(memory_, &seat->core);
            if (core == 0 || (core & Seat::pending) != 0 || !is_ours(seat) || !wanted(core)) {
                continue;
            }
            // It may have left, or moved to another barrier, just before it died.
            if (is_ours(seat) && load_fresh(memory_, &seat->core) == core) {
                return {seat, core};
            }
        }
        return {};
    }

    void remove(Member member) { vacate(memory_, member.seat, member.core); }

    // Frees the seats of a barrier whose memory is about to be reused.
    void disband() {
        const auto anyone = [](Identity) { return true; };
        for (Member member = find(anyone); member.core != 0; member = find(anyone)) {
            remove(member);
        }
    }

private:
    Seat* seat_at(Word place) {
        // Ids are consecutive; the golden ratio spreads their homes evenly.
        const RosterTable table = platform_.roster();
        const uint64_t fraction = Word{barrier_ * 0x9E3779B9U};
        const auto home = static_cast<Word>(fraction * table.capacity >> 32);
        return table.seats + ((home + place) & (table.capacity - 1));
    }

    bool is_ours(const Seat* seat) { return load_fresh(memory_, &seat->barrier) == barrier_; }

    Member find_self() {
        return find([&](Identity core) { return core == platform_.self(); });
    }

    bool reserve(Seat* seat) {
        for (;;) {
            const Word seen = load_fresh(memory_, &seat->core);
            const bool free = seen == 0 || ((seen & Seat::pending) != 0 &&
                                            !platform_.alive(seen & identity_mask));
            if (!free || memory_.cas(&seat->core, seen, platform_.self() | Seat::pending)) {
                return free;
            }
        }
    }

    Word barrier_;
    Word* span_;
    [[no_unique_address]] Backend memory_;
    [[no_unique_address]] Platform platform_;
};

}  // namespace xmp::core
