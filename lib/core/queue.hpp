// The queue. Messages lie in cells, and a ring of cell numbers gives their order, so that a cell
// which is lent out holds up no other. Three counts run round the ring:
//
//   freed <= head <= tail <= freed + capacity
//
// Positions from `head` to `tail` name the queued messages, and those from `tail` to
// `freed + capacity` the free cells. The other `head - freed` cells are lent, and each has a loan.
//
// Senders hold one mutex, and commit by advancing `tail`. One that dies has done all or nothing.
//
// Receivers hold another. Each of their calls has two steps, after any preparation:
//
//   receive   advance `head`      advance `freed`
//   claim     make a loan         advance `head`
//   done      end the loan        advance `freed`
//
// So if one dies between them, `head - freed` is off by one from the number of loans, and its heir
// takes the second step. A loan whose core is dead goes to the next receiver, before any message.
//
// A call that meets a value which no call could have stored gives EBADMSG, and changes nothing.
#pragma once

#include "tally.hpp"

namespace xmp::core {

struct Loan {
    Identity core;  // 0 if there is no loan
    Word cell;
    Word position;
};

// After this come the ring, with room for 2 * capacity words; a size and a loan for each cell; and,
// from the next line on, the cells.
struct QueueState {
    alignas(line_size) Word tag;
    Word capacity;
    Word message_size;
    Word ring_mask;  // the ring's length is the least power of two that is enough
    MutexState senders;
    MutexState receivers;
    alignas(line_size) TallyState tail;
    alignas(line_size) TallyState freed;
    // Each side goes by an old reading of the other's count for as long as that will do, so that
    // the two do not pull each other's lines back and forth.
    alignas(line_size) Word seen_freed;
    alignas(line_size) Word seen_tail;
    Word head;
    Word loan_span;  // there is no loan at or above this index

    static constexpr Word most_cells = 1 << 24;
    static constexpr Word longest_message = 1 << 30;

    static constexpr size_t lines(size_t size) {
        return (size + line_size - 1) / line_size * line_size;
    }

    static constexpr size_t cells_offset(Word capacity) {
        return sizeof(QueueState) + lines(capacity * (3 * sizeof(Word) + sizeof(Loan)));
    }
};

struct Delivery {
    const void* message = nullptr;  // in its cell
    size_t size = 0;
    Identity dead_claimer = 0;  // 0 if there was none
};

template <class Backend, class Platform>
class Queue {
public:
    Queue(QueueState* state, Backend memory, Platform platform)
        : state_(state),
          memory_(memory),
          platform_(platform),
          capacity_(get(state->capacity)),
          message_size_(get(state->message_size)),
          ring_mask_(get(state->ring_mask)) {}

    static void init(QueueState* state, Backend memory, Word tag, Word capacity,
                     Word message_size) {
        Words(memory).make(state, QueueState::cells_offset(capacity), tag, [&] {
            Word length = 1;
            while (length < capacity) {
                length *= 2;
            }
            memory.store(&state->capacity, capacity);
            memory.store(&state->message_size, message_size);
            memory.store(&state->ring_mask, length - 1);
            for (Word cell = 0; cell < capacity; ++cell) {
                memory.store(reinterpret_cast<Word*>(state + 1) + cell, cell);
            }
        });
    }

    Word message_size() const { return message_size_; }

    // False if its shape is damaged, and then no other call may be made.
    bool is_sound() const {
        return capacity_ - 1 < QueueState::most_cells &&
               message_size_ - 1 < QueueState::longest_message &&
               (ring_mask_ & (ring_mask_ + 1)) == 0 && ring_mask_ - (capacity_ - 1) < capacity_;
    }

    // The bytes that it takes up.
    uint64_t extent() const {
        return QueueState::cells_offset(capacity_) +
               uint64_t{capacity_} * QueueState::lines(message_size_);
    }

    // 0, ETIMEDOUT or EMSGSIZE.
    int send(const void* message, size_t size, uint64_t ns) {
        if (size > message_size()) {
            return EMSGSIZE;
        }
        const auto room = [&](Word freed, bool thorough) {
            const Word cells = distance(tail().count(), freed + capacity_);
            return cells == 0 && thorough && receivers().needs_repair() ? 1 : cells;
        };
        const bool known = distance(get(state_->seen_freed), tail().count()) < capacity_;
        const int result = known ? put(message, size, ns, false) : again;
        return result != again ? result : freed().await(Awaited::queue, ns, room, [&] {
            return put(message, size, ns, true);
        });
    }

    // 0 or EOWNERDEAD with a message; ETIMEDOUT, or EMSGSIZE with only its size.
    int receive(void* buffer, size_t room, Delivery& delivery, uint64_t ns) {
        return take(delivery, ns, [&](Word cell, Loan* orphan) {
            if (delivery.size > room) {
                return EMSGSIZE;
            }
            memory_.copy_out(buffer, cell_at(cell), delivery.size);
            recycle(cell, orphan);
            return 0;
        });
    }

    // 0 or EOWNERDEAD with a loan; ETIMEDOUT without.
    int claim(Delivery& delivery, uint64_t ns) {
        return take(delivery, ns, [&](Word cell, Loan* orphan) {
            if (orphan == nullptr) {
                return lend(cell);
            }
            set(orphan->core, platform_.self());
            return 0;
        });
    }

    // 0, or EPERM if the caller has no such loan.
    int done(const void* message) {
        Loan* own = find_loan([&](Loan& loan, Identity core) {
            return core == platform_.self() && cell_at(get(loan.cell)) == message;
        });
        if (own == nullptr || get(own->cell) >= capacity_) {
            return EPERM;
        }
        lock_receivers(forever);
        recycle(get(own->cell), own);
        return receivers().unlock();
    }

private:
    Word get(const Word& word) { return Words(memory_).get(word); }
    void set(Word& word, Word value) { Words(memory_).set(word, value); }

    // Leaves the line shared if the word has that value already, as it mostly has.
    void settle(Word& word, Word value) {
        if (get(word) != value) {
            set(word, value);
        }
    }

    Mutex<Backend, Platform> receivers() { return {&state_->receivers, memory_, platform_}; }
    Tally<Backend, Platform> tail() { return {&state_->tail, memory_, platform_}; }
    Tally<Backend, Platform> freed() { return {&state_->freed, memory_, platform_}; }

    static Word distance(Word from, Word to) { return (to - from) & TallyState::count_mask; }
    static Word next(Word count) { return count + 1; }

    Word* tables() { return reinterpret_cast<Word*>(state_ + 1); }
    Word& ring(Word position) { return tables()[position & ring_mask_]; }
    Word& size_of(Word cell) { return tables()[2 * capacity_ + cell]; }
    Loan* loans() { return reinterpret_cast<Loan*>(tables() + size_t{3} * capacity_); }

    Word* cell_at(Word cell) {
        char* cells = reinterpret_cast<char*>(state_) + QueueState::cells_offset(capacity_);
        return reinterpret_cast<Word*>(cells + cell * QueueState::lines(message_size()));
    }

    // Cut short if it is damaged, so that no search leaves the table.
    Word loan_span() {
        const Word span = get(state_->loan_span);
        return span < capacity_ ? span : capacity_;
    }

    // The first for which `wanted(loan, core)` is true; null if there is none.
    template <class Predicate>
    Loan* find_loan(Predicate wanted) {
        for (Loan *loan = loans(), *end = loan + loan_span(); loan != end; ++loan) {
            if (const Identity core = get(loan->core); core != 0 && wanted(*loan, core)) {
                return loan;
            }
        }
        return nullptr;
    }

    Loan* oldest_orphan() {
        Loan* oldest = nullptr;
        const auto age = [&](Loan* loan) { return get(state_->head) - get(loan->position); };
        find_loan([&](Loan& loan, Identity core) {
            if (!platform_.alive(core) && (oldest == nullptr || age(&loan) > age(oldest))) {
                oldest = &loan;
            }
            return false;
        });
        return oldest;
    }

    // Without `look`, this and hand_over() go by the old reading alone.
    int put(const void* message, size_t size, uint64_t ns, bool look) {
        Mutex senders(&state_->senders, memory_, platform_);
        const int locked = senders.lock(brief_lock(ns));
        if (locked == ETIMEDOUT) {
            return locked;
        }
        if (Platform::cores_die && locked == EOWNERDEAD) {
            senders.mark_consistent();
        }
        const int result = fill_cell(message, size, look);
        senders.unlock();
        if (result != again) {
            return result;
        }
        // A dead receiver may have emptied a cell, and not lived to say so.
        if (Platform::cores_die && receivers().needs_repair()) {
            return lock_receivers(brief_lock(ns)) == 0 && receivers().unlock() == 0 ? again
                                                                                    : ETIMEDOUT;
        }
        return again;
    }

    // With the senders' mutex held. 0, EBADMSG, or `again` if there is no room.
    int fill_cell(const void* message, size_t size, bool look) {
        const Word position = tail().count();
        if (look) {
            if (distance(freed().count(), position) > capacity_) {
                return EBADMSG;
            }
            set(state_->seen_freed, freed().within_turn(position - capacity_));
        }
        if (distance(get(state_->seen_freed), position) >= capacity_) {
            return again;
        }
        const Word cell = get(ring(position));
        if (cell >= capacity_) {
            return EBADMSG;
        }
        memory_.copy_in(cell_at(cell), message, size);
        // Pairs with the invalidate in deliver().
        Words(memory_).flush(cell_at(cell), size);
        settle(size_of(cell), static_cast<Word>(size));
        tail().change(next);
        return 0;
    }

    // Calls `use(cell, orphan)`, which gives 0 or an error, with the receivers' mutex held.
    template <class Use>
    int take(Delivery& delivery, uint64_t ns, Use use) {
        const auto waiting = [&](Word tail, bool thorough) {
            const Word queued = distance(get(state_->head), tail);
            return queued + (thorough && oldest_orphan() != nullptr ? 1 : 0);
        };
        const bool known = distance(get(state_->head), get(state_->seen_tail)) != 0;
        const int result = known ? hand_over(delivery, ns, use, false) : again;
        return result != again ? result : tail().await(Awaited::queue, ns, waiting, [&] {
            return hand_over(delivery, ns, use, true);
        });
    }

    template <class Use>
    int hand_over(Delivery& delivery, uint64_t ns, Use use, bool look) {
        if (lock_receivers(brief_lock(ns)) != 0) {
            return ETIMEDOUT;
        }
        const int result = deliver(delivery, use, look);
        receivers().unlock();
        return result;
    }

    template <class Use>
    int deliver(Delivery& delivery, Use use, bool look) {
        const Word head = get(state_->head);
        if (get(state_->loan_span) > capacity_ ||
            (look && distance(head, tail().count()) > capacity_)) {
            return EBADMSG;
        }
        if (look) {
            set(state_->seen_tail, tail().within_turn(head));
        }
        Loan* orphan = oldest_orphan();
        if (orphan == nullptr && distance(head, get(state_->seen_tail)) - 1 >= capacity_) {
            return again;
        }
        const Word cell = get(orphan != nullptr ? orphan->cell : ring(head));
        if (cell >= capacity_ || get(size_of(cell)) > message_size_) {
            return EBADMSG;
        }
        delivery.message = cell_at(cell);
        delivery.size = get(size_of(cell));
        delivery.dead_claimer = orphan != nullptr ? get(orphan->core) : 0;
        // Pairs with the flush in fill_cell().
        invalidate(memory_, delivery.message, delivery.size);
        const int result = use(cell, orphan);
        return result == 0 && orphan != nullptr ? EOWNERDEAD : result;
    }

    int lend(Word cell) {
        Word index = 0;
        while (get(loans()[index].core) != 0) {
            if (++index == capacity_) {
                return EBADMSG;
            }
        }
        if (index >= get(state_->loan_span)) {
            set(state_->loan_span, index + 1);
        }
        const Word position = get(state_->head);
        set(loans()[index].cell, cell);
        set(loans()[index].position, position);
        set(loans()[index].core, platform_.self());
        set(state_->head, position + 1);
        return 0;
    }

    // Frees the cell of a loan, or with none the cell at `head`.
    void recycle(Word cell, Loan* loan) {
        // This position is not yet the senders'. In the ring it lies at or before `head`.
        settle(ring(freed().count() + capacity_), cell);
        if (loan != nullptr) {
            set(loan->core, 0);
        } else {
            set(state_->head, get(state_->head) + 1);
        }
        freed().change(next);
        for (Word span = loan_span(); span != 0 && get(loans()[span - 1].core) == 0;) {
            set(state_->loan_span, --span);
        }
    }

    // 0 or ETIMEDOUT.
    int lock_receivers(uint64_t ns) {
        const int result = receivers().lock(ns);
        if (!Platform::cores_die || result != EOWNERDEAD) {
            return result;
        }
        Word lent = 0;
        find_loan([&](Loan&, Identity) { return ++lent == 0; });
        const Word head = get(state_->head);
        if (const Word gone = distance(freed().count(), head); gone > lent) {
            freed().change(next);
        } else if (gone < lent) {
            set(state_->head, head + 1);
        }
        return receivers().mark_consistent();
    }

    QueueState* state_;
    [[no_unique_address]] Backend memory_;
    [[no_unique_address]] Platform platform_;
    Word capacity_;
    Word message_size_;
    Word ring_mask_;
};

}  // namespace xmp::core
