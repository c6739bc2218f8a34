// The cells that a queue has lent. They change under the receivers' mutex, in two steps:
//
//   receive   advance `head`      advance `freed`
//   claim     make a loan         advance `head`
//   reserve   take `freed` back   make a loan
//   end one   clear the loan      advance `freed`
//
// So if a core dies between them, `head - freed` is off by one from the number of loans, and its
// heir moves the count that is behind. A dead core's claim is "returned": it goes to the next
// receiver, before any message. A dead core's reservation is freed.
//
// The table of loans is the truth. So that no call has to search it, a loan lies at the index of
// its cell, unless version 1.1 has put another there, and there is an index:
//
//   returned  How many claims are returned. The ring has an unused position for each lent cell, and
//             those just before `head` list these loans, with the next to go out first.
//   reserved  How many loans are reservations.
//   reviewed  The platform's endings() when the table was last searched for the dead.
//   stamp     `head + freed` when the index was last right, and 0 while it is being changed. A
//             death or a call of version 1.1 leaves it wrong, and the index is then made anew.
//
// While `loan_span` is 0 the index means nothing, and a receive does not look at it.
#pragma once

#include "ring.hpp"

namespace xmp::core {

// Whether a call must know of every death so far. One that only makes or ends its own loan need
// not.
enum class Deaths { matter, can_wait };

template <class Backend, class Platform>
class Loans {
public:
    explicit Loans(const Ring<Backend, Platform>& ring) : ring_(ring), state_(*ring.state) {}

    // These need no mutex. What they say of other cores' loans may be out of date.

    bool any() const { return span() != 0; }
    Word returned() const { return span() != 0 ? get(state_.returned) : 0; }
    Word reserved() const { return span() != 0 ? get(state_.reserved) : 0; }

    // Returned or not.
    Word claims() const {
        const Word reservations = reserved();
        const Word lent = ring_.lent();
        return lent > reservations ? lent - reservations : 0;
    }

    // Whether the index may have missed a death.
    bool needs_review() const {
        return Platform::cores_die && span() != 0 && (get(state_.stamp) != stamp() || has_news());
    }

    // The same for certain, by a search, for claims or for reservations.
    bool any_orphan(Word kind) const {
        return needs_review() && find([&](Loan&, Word holder) {
                                     return (holder & Loan::reserving) == kind && is_gone(holder);
                                 }) != nullptr;
    }

    Word claims_of(Identity core) const {
        Word count = 0;
        find([&](Loan&, Word holder) {
            count += holder == core ? 1 : 0;
            return false;
        });
        return count;
    }

    // The caller's loan of that cell, or null.
    Loan* own(Word cell) const {
        const auto is_it = [&](Loan& loan, Word holder) {
            return (holder & ~Loan::reserving) == ring_.platform.self() && get(loan.cell) == cell;
        };
        if (cell >= ring_.capacity) {
            return nullptr;
        }
        Loan& home = ring_.loan(cell);
        return is_it(home, holder_of(home)) ? &home : find(is_it);
    }

    bool is_reservation(const Loan& loan) const { return (get(loan.core) & Loan::reserving) != 0; }

    Word attempts(const Loan& claim) const {
        const Word position = get(claim.position);
        return (position & Loan::counted) != 0 ? position / Loan::attempt & Loan::most_attempts : 1;
    }

    // For its holder. The next review deals with it.
    void give_up(Loan& loan) const {
        Word& holder = is_reservation(loan) ? loan.position : loan.core;
        set(holder, get(holder) | Loan::given_up);
    }

    // Gives `body()`, which runs with the mutex held and the index right; or ETIMEDOUT or EBADMSG.
    template <class Body>
    int locked(Deaths deaths, uint64_t ns, Body body) const {
        const int locked = ring_.receivers().lock(ns);
        if (Platform::cores_die && locked == EOWNERDEAD) {
            finish_step();
        } else if (locked != 0) {
            return ETIMEDOUT;
        }
        const bool had_loans = span() != 0;
        const int result = rarely(had_loans) && !open_index(deaths) ? EBADMSG : body();
        if (rarely(had_loans || span() != 0) && result != EBADMSG) {
            close_index();
        }
        ring_.receivers().unlock();
        return result;
    }

    // The rest are for such a body. Those that can meet damage give 0 or EBADMSG.

    // Null if there is none.
    Loan* next_returned() const { return returned() != 0 ? listed(get(state_.returned)) : nullptr; }

    // Lends the cell at `head`, or else takes over the next returned claim.
    int claim(Word cell, Loan* returned) const {
        if (returned == nullptr) {
            const int result = make(ring_.platform.self(), cell, ring_.head() & count_mask);
            if (result == 0) {
                ring_.advance_head();
            }
            return result;
        }
        const Word before = attempts(*returned);
        const Word count = before < Loan::most_attempts ? before + 1 : before;
        set(returned->core, ring_.platform.self());
        set(returned->position,
            Loan::counted + count * Loan::attempt + get(returned->position) % Loan::attempt);
        set(state_.returned, get(state_.returned) - 1);
        return 0;
    }

    // Frees the same.
    void receive(Word cell, Loan* returned) const {
        if (returned != nullptr) {
            set(state_.returned, get(state_.returned) - 1);
            return end(*returned, cell);
        }
        ring_.settle(ring_.at(ring_.freed().count() + ring_.capacity), cell);
        ring_.advance_head();
        ring_.freed().advance();
    }

    // Lends the cell that was freed last, which is likely to be in a cache still. There must be
    // one, and the caller holds the senders' mutex too.
    int reserve(Identity keeper, Word& cell) const {
        cell = get(ring_.at(ring_.freed().count() - 1 + ring_.capacity));
        if (cell >= ring_.capacity || place_for(cell) == ring_.capacity) {
            return EBADMSG;
        }
        ring_.freed().change([](Word count) { return count - 1; });
        make(keeper, cell, ring_.platform.self() | Loan::reserving);
        set(state_.reserved, get(state_.reserved) + 1);
        return 0;
    }

    // Ends a reservation so that its cell is the free one at `tail`. The caller holds the senders'
    // mutex too.
    void end_at_tail(Loan& loan, Word cell) const {
        const Word tail = ring_.tail().count();
        const Word beyond = ring_.freed().count() + ring_.capacity;
        const Word free = ring_.distance(tail, beyond);
        if (free != 0) {
            // No one store can move two cells. So meanwhile the loan is of whichever has no place.
            set(loan.cell, ring_.capacity);
            cell = replace(tail, cell);
            // The cell that has made way is cold, so it goes behind those that were freed last.
            for (Word back = free - 1 < warm_cells ? free - 1 : warm_cells; back != 0; --back) {
                cell = replace(beyond - back, cell);
            }
        }
        end(loan, cell);
    }

    // Frees the loan, and that cell.
    void end(Loan& loan, Word cell) const {
        if (is_reservation(loan)) {
            set(state_.reserved, get(state_.reserved) - 1);
        }
        // This position is not yet the senders'. In the ring it lies before the returned claims.
        ring_.settle(ring_.at(ring_.freed().count() + ring_.capacity), cell);
        set(loan.core, 0);
        ring_.freed().advance();
    }

    // Returns the caller's claim, ahead of any others.
    void give_back(Loan& claim) const {
        give_up(claim);
        list(claim);
    }

private:
    static constexpr Word count_mask = TallyState::count_mask;
    static constexpr Word warm_cells = 4;

    Word get(const Word& word) const { return ring_.get(word); }
    void set(Word& word, Word value) const { ring_.set(word, value); }

    Word span() const { return get(state_.loan_span); }
    Word stamp() const { return (ring_.head() + ring_.freed().count()) | ~count_mask; }

    bool has_news() const { return get(state_.reviewed) != ring_.platform.endings(); }

    // With its flags; 0 if there is no loan.
    Word holder_of(const Loan& loan) const {
        const Word core = get(loan.core);
        return (core & Loan::reserving) != 0 ? get(loan.position) : core;
    }

    bool is_gone(Word holder) const {
        return (holder & Loan::given_up) != 0 || !ring_.platform.alive(holder & identity_mask);
    }

    // The first for which `wanted(loan, holder)` is true; null if there is none.
    template <class Predicate>
    Loan* find(Predicate wanted) const {
        for (Word index = 0, end = span(); index < end && index < ring_.capacity; ++index) {
            Loan& loan = ring_.loan(index);
            if (const Word holder = holder_of(loan); holder != 0 && wanted(loan, holder)) {
                return &loan;
            }
        }
        return nullptr;
    }

    Word index_of(const Loan& loan) const { return static_cast<Word>(&loan - &ring_.loan(0)); }

    // `capacity` if the table is full.
    Word place_for(Word cell) const {
        Word index = get(ring_.loan(cell).core) == 0 ? cell : 0;
        while (index < ring_.capacity && get(ring_.loan(index).core) != 0) {
            ++index;
        }
        return index;
    }

    int make(Word core, Word cell, Word position) const {
        const Word index = place_for(cell);
        if (index == ring_.capacity) {
            return EBADMSG;
        }
        const Word was = span();
        if (was == 0) {
            set(state_.stamp, 0);
            ring_.settle(state_.returned, 0);
            ring_.settle(state_.reserved, 0);
        }
        if (index >= was) {
            set(state_.loan_span, index + 1);
        }
        ring_.settle(ring_.loan(index).cell, cell);
        set(ring_.loan(index).position, position);
        set(ring_.loan(index).core, core);
        return 0;
    }

    // Gives the cell that was there.
    Word replace(Word position, Word cell) const {
        const Word was = get(ring_.at(position));
        set(ring_.at(position), cell);
        return was;
    }

    // The list of returned claims counts from 1, away from `head`.
    Word& entry(Word number) const { return ring_.at(ring_.head() - number); }

    Loan* listed(Word number) const {
        const Word index = get(entry(number));
        return index < ring_.capacity ? &ring_.loan(index) : nullptr;
    }

    void list(const Loan& claim) const {
        const Word number = get(state_.returned) + 1;
        set(entry(number), index_of(claim));
        set(state_.returned, number);
    }

    // Version 1.1 can take over a returned claim and leave the stamp right.
    bool is_list_sound() const {
        const Word count = get(state_.returned);
        if (count == 0) {
            return true;
        }
        const Loan* next = count <= ring_.lent() ? listed(count) : nullptr;
        const Word core = next != nullptr ? get(next->core) : 0;
        return core != 0 && (core & Loan::reserving) == 0 && is_gone(core);
    }

    // False if the queue is damaged.
    bool open_index(Deaths deaths) const {
        if (span() > ring_.capacity || ring_.lent() > ring_.capacity) {
            return false;
        }
        const bool intact = get(state_.stamp) == stamp() && is_list_sound();
        set(state_.stamp, 0);
        if constexpr (Platform::cores_die) {
            if (!intact || (deaths == Deaths::matter && has_news())) {
                return review(intact);
            }
        }
        return intact;
    }

    void close_index() const {
        if (ring_.lent() == 0) {
            set(state_.loan_span, 0);
        }
        set(state_.stamp, stamp());
        if (!ring_.is_closed()) {
            if (returned() != 0) {
                ring_.tail().nudge();
            }
        } else if (returned() != 0 || claims() == 0) {
            ring_.draining().advance();
        }
    }

    [[gnu::noinline]] void finish_step() const {
        Word loans = 0;
        find([&](Loan&, Word) { return ++loans == 0; });
        if (const Word lent = ring_.lent(); lent > loans) {
            ring_.freed().advance();
        } else if (lent < loans) {
            ring_.advance_head();
        }
        ring_.receivers().mark_consistent();
    }

    // Makes the index anew. False if the queue is damaged.
    [[gnu::noinline]] bool review(bool intact) const {
        // Before the search, so that a death during it brings another.
        set(state_.reviewed, ring_.platform.endings());
        // Only version 1.1 takes `head` so high that a claim's position could seem to be counted.
        const bool overflowed = ring_.head() > count_mask;
        Word claims = 0;
        Word orphans = 0;
        Word reservations = 0;
        Word last = 0;
        const bool damaged = find([&](Loan& loan, Word holder) {
            const bool reservation = is_reservation(loan);
            if (reservation && is_gone(holder)) {
                return !reclaim(loan);
            }
            if (!reservation && overflowed) {
                set(loan.position, get(loan.position) & count_mask);
            }
            ++(reservation ? reservations : claims);
            orphans += !reservation && is_gone(holder) ? 1 : 0;
            last = index_of(loan) + 1;
            return false;
        });
        if (damaged || claims + reservations != ring_.lent()) {
            return false;
        }
        ring_.settle(state_.head, ring_.head() & count_mask);
        ring_.settle(state_.reserved, reservations);
        ring_.settle(state_.loan_span, last);
        if (!intact || orphans != get(state_.returned)) {
            list_orphans();
        }
        return true;
    }

    // Frees a dead core's reservation. False if it is damaged.
    bool reclaim(Loan& loan) const {
        if (get(loan.cell) == ring_.capacity) {
            set(loan.cell, missing_cell(loan));
        }
        const Word cell = get(loan.cell);
        if (cell < ring_.capacity) {
            end(loan, cell);
        }
        return cell < ring_.capacity;
    }

    // The one that neither the ring nor another loan names.
    Word missing_cell(const Loan& own) const {
        Word sum = 0;
        for (Word cell = 0, head = ring_.head(), lent = ring_.lent(); cell < ring_.capacity;
             ++cell) {
            sum += cell - (cell + lent < ring_.capacity ? get(ring_.at(head + cell)) : 0);
        }
        find([&](Loan& loan, Word) {
            sum -= &loan != &own ? get(loan.cell) : 0;
            return false;
        });
        return sum;
    }

    // By heapsort, so that the oldest goes out first.
    void list_orphans() const {
        set(state_.returned, 0);
        find([&](Loan& loan, Word holder) {
            if (!is_reservation(loan) && is_gone(holder)) {
                list(loan);
            }
            return false;
        });
        const Word count = get(state_.returned);
        for (Word top = count / 2; top != 0; --top) {
            sift(top, count);
        }
        for (Word last = count; last > 1; --last) {
            swap(1, last);
            sift(1, last - 1);
        }
    }

    void sift(Word top, Word last) const {
        for (Word child = 2 * top; child <= last; top = child, child *= 2) {
            child += child < last && age(child + 1) > age(child) ? 1 : 0;
            if (age(child) <= age(top)) {
                return;
            }
            swap(top, child);
        }
    }

    Word age(Word number) const {
        const Loan* claim = listed(number);
        return claim != nullptr ? (ring_.head() - 1 - get(claim->position)) % Loan::attempt : 0;
    }

    void swap(Word one, Word other) const {
        const Word index = get(entry(one));
        set(entry(one), get(entry(other)));
        set(entry(other), index);
    }

    const Ring<Backend, Platform>& ring_;
    QueueState& state_;
};

}  // namespace xmp::core
