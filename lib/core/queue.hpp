// The queue, on the memory of ring.hpp and the loans of loans.hpp.
//
// Senders hold one mutex, and send by advancing `tail`. One that dies has done all or nothing.
// Receivers hold another. A reservation takes both, the senders' first. Neither is held while a
// long message is copied: that send is a reservation and its commit, and that receive is a claim.
//
// Senders wait at `freed`, and receivers at `tail`. Closing lets them all through. A receiver that
// must then wait for others' claims, which may yet come back, does so at `draining`.
//
// A call that meets a value which no call could have stored gives EBADMSG.
#pragma once

#include "loans.hpp"

namespace xmp::core {

struct Delivery {
    const void* message = nullptr;  // in its cell
    size_t size = 0;
    Identity dead_claimer = 0;  // 0 if there was none
};

struct QueueCounts {
    Word queued;  // with the returned claims
    Word claimed;
    Word reserved;
    bool closed;
};

template <class Backend, class Platform>
class Queue {
public:
    Queue(QueueState* state, Backend memory, Platform platform) : ring_(state, memory, platform) {}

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

    const Ring<Backend, Platform>& ring() const { return ring_; }

    // The uncontended paths alone, for a short message. False says nothing about the queue.

    bool send_fast(const void* message, size_t size) const {
        if (size > ring_.message_size || is_long(size) || !knows_of_room(ring_.tail().count()) ||
            !ring_.senders().lock_fast()) {
            return false;
        }
        const Word tail = ring_.tail().count();
        const bool sent =
            !ring_.is_closed() && knows_of_room(tail) && fill(tail, message, size) == 0;
        ring_.senders().unlock();
        return sent;
    }

    bool receive_fast(void* buffer, size_t room, Delivery& delivery) const {
        const Word head = ring_.head();
        const bool known = ring_.distance(head, get(state().seen_tail)) != 0;
        if (!(known || ring_.tail().is_open_beyond(head)) || loans().any() ||
            !ring_.receivers().lock_fast()) {
            return false;
        }
        const auto copy = [&](Word cell, Loan*) {
            return delivery.size > room || is_long(delivery.size)
                       ? again
                       : copy_out(buffer, delivery.size, cell, nullptr);
        };
        const bool received = !loans().any() && deliver(delivery, copy, !known, nullptr) == 0;
        ring_.receivers().unlock();
        return received;
    }

    // If so, a receive with no time to wait would give ETIMEDOUT. The order of the loads makes all
    // this true at the moment of the third.
    bool is_surely_empty() const {
        const Word head = ring_.head();
        return !loans().any() && ring_.distance(head, ring_.tail().count()) == 0 &&
               !ring_.is_closed();
    }

    // 0, ETIMEDOUT, EMSGSIZE or EPIPE. Without a keeper, even a long message is copied under the
    // mutex.
    int send(const void* message, size_t size, uint64_t ns, Identity keeper) const {
        if (size > ring_.message_size) {
            return EMSGSIZE;
        }
        if (rarely(is_long(size)) && keeper != 0) {
            return send_long(message, size, ns, keeper);
        }
        if (send_fast(message, size)) {
            return 0;
        }
        return await_room(ns, [&] {
            return with_room(ns, [&](Word tail) { return fill(tail, message, size); });
        });
    }

    // 0, ETIMEDOUT or EPIPE.
    int reserve(void*& message, uint64_t ns, Identity keeper) const {
        return await_room(ns, [&] {
            return with_room(ns, [&](Word tail) {
                // `freed` is about to fall, perhaps below that reading.
                set(state().seen_freed, tail - ring_.capacity);
                return loans().locked(Deaths::can_wait, brief_lock(ns), [&] {
                    Word cell = 0;
                    const int result = loans().reserve(keeper, cell);
                    message = result == 0 ? ring_.bytes_of(cell) : nullptr;
                    return result;
                });
            });
        });
    }

    // 0, EPERM, EMSGSIZE with the reservation kept, or EPIPE with it ended.
    int commit(void* message, size_t size) const { return commit(message, size, forever); }

    // 0 or EOWNERDEAD with a message; ETIMEDOUT, EPIPE, or EMSGSIZE with only its size.
    int receive(void* buffer, size_t room, Delivery& delivery, uint64_t ns) const {
        if (receive_fast(buffer, room, delivery)) {
            return 0;
        }
        if (ns == 0 && is_surely_empty()) {
            return ETIMEDOUT;
        }
        const int result = take(delivery, ns, [&](Word cell, Loan* returned) {
            if (delivery.size > room) {
                return EMSGSIZE;
            }
            return is_long(delivery.size) ? loans().claim(cell, returned)
                                          : copy_out(buffer, delivery.size, cell, returned);
        });
        if (!rarely(is_long(delivery.size)) || (result != 0 && result != EOWNERDEAD)) {
            return result;
        }
        ring_.memory.copy_out(buffer, static_cast<const Word*>(delivery.message), delivery.size);
        const int ended = done(delivery.message, time_to_finish(ns));
        return ended != 0 ? ended : result;
    }

    // 0 or EOWNERDEAD with a loan; ETIMEDOUT or EPIPE without.
    int claim(Delivery& delivery, uint64_t ns) const {
        return take(delivery, ns,
                    [&](Word cell, Loan* returned) { return loans().claim(cell, returned); });
    }

    // These two give 0, or EPERM if the caller has no such loan.

    int done(const void* message) const { return done(message, forever); }

    int abandon(const void* message) const {
        const Word cell = ring_.cell_at(message);
        Loan* loan = loans().own(cell);
        if (loan == nullptr) {
            return EPERM;
        }
        const bool reservation = loans().is_reservation(*loan);
        if (reservation) {
            discard(cell, 0);
        }
        return loans().locked(Deaths::can_wait, forever, [&] {
            reservation ? loans().end(*loan, cell) : loans().give_back(*loan);
            return 0;
        });
    }

    // 0 if the caller has no such claim.
    Word attempts(const void* message) const {
        const Loan* claim = own(ring_.cell_at(message), /*reservation=*/false);
        return claim != nullptr ? loans().attempts(*claim) : 0;
    }

    bool has_reserved(const void* message) const {
        return own(ring_.cell_at(message), /*reservation=*/true) != nullptr;
    }

    int close() const {
        return as_sender(forever, [&] {
            set(state().closed, 1);
            ring_.freed().nudge();
            ring_.tail().nudge();
            return 0;
        });
    }

    // If the mutex cannot be had in time, the counts are read without it.
    int count(QueueCounts& counts) const {
        const auto read = [&] {
            const Word claims = loans().claims();
            const Word returned = loans().returned();
            const Word head = ring_.head();
            const Word queued = ring_.distance(head, ring_.tail().count());
            counts = {queued + returned, claims > returned ? claims - returned : 0,
                      loans().reserved(), ring_.is_closed()};
            return queued > ring_.capacity ? EBADMSG : 0;
        };
        const int result = loans().locked(Deaths::matter, brief_lock(0), read);
        return result == ETIMEDOUT ? read() : result;
    }

    // These two are for a core that only watches. They give null if a call of `caller` would not
    // have to wait, and otherwise the tally at which it would. They store nothing.

    TallyState* where_senders_wait() const {
        const bool open = room(ring_.freed().count(), false) != 0 || may_count_wrong();
        return open ? nullptr : &state().freed;
    }

    TallyState* where_receivers_wait(Identity caller) const {
        const bool closed = ring_.is_closed();
        if (messages(ring_.tail().count(), false) != 0 || loans().any_orphan(0) ||
            (closed && (may_count_wrong() || loans().claims() <= loans().claims_of(caller)))) {
            return nullptr;
        }
        return closed ? &state().draining : &state().tail;
    }

private:
    static constexpr Word plenty = TallyState::count_mask;

    // What an attempt to receive gives if the queue is closed and empty, but others have claims.
    static constexpr int unsettled = again - 1;

    QueueState& state() const { return *ring_.state; }
    Loans<Backend, Platform> loans() const { return Loans(ring_); }
    Word get(const Word& word) const { return ring_.get(word); }
    void set(Word& word, Word value) const { ring_.set(word, value); }

    static constexpr bool is_long(size_t size) { return size > Platform::longest_locked_copy; }

    // For the end of a long copy. A loan that outlasts it is given up, which needs a review.
    static constexpr uint64_t time_to_finish(uint64_t ns) {
        return Platform::cores_die ? brief_lock(ns) : forever;
    }

    Loan* own(Word cell, bool reservation) const {
        Loan* loan = loans().own(cell);
        return loan != nullptr && loans().is_reservation(*loan) == reservation ? loan : nullptr;
    }

    // Whether a death has left cells counted as lent that the next call will free.
    bool may_count_wrong() const {
        return ring_.receivers().needs_repair() || loans().any_orphan(Loan::reserving);
    }

    // Sending.

    template <class Body>
    int as_sender(uint64_t ns, Body body) const {
        const int locked = ring_.senders().lock(ns);
        if (locked == ETIMEDOUT) {
            return locked;
        }
        if (Platform::cores_die && locked == EOWNERDEAD) {
            ring_.senders().mark_consistent();
        }
        const int result = body();
        ring_.senders().unlock();
        return result;
    }

    // A dead core may have reserved a cell, or have emptied one and not lived to say so.
    bool may_reclaim() const {
        return Platform::cores_die && (ring_.receivers().needs_repair() || loans().needs_review());
    }

    bool knows_of_room(Word tail) const {
        return ring_.distance(get(state().seen_freed), tail) < ring_.capacity;
    }

    Word room(Word freed, bool thorough) const {
        const Word cells = ring_.distance(ring_.tail().count(), freed + ring_.capacity);
        return ring_.is_closed() ? plenty : cells == 0 && thorough && may_reclaim() ? 1 : cells;
    }

    template <class Attempt>
    int await_room(uint64_t ns, const Attempt& attempt) const {
        return ring_.freed().await(
            Awaited::queue, ns, [&](Word freed, bool thorough) { return room(freed, thorough); },
            attempt);
    }

    // Gives `use(tail)`, which runs with the senders' mutex held, or `again` if there is no room.
    template <class Use>
    int with_room(uint64_t ns, Use use) const {
        const int result = as_sender(brief_lock(ns), [&] {
            const Word tail = ring_.tail().count();
            if (rarely(ring_.is_closed())) {
                return EPIPE;
            }
            if (ring_.distance(ring_.freed().count(), tail) > ring_.capacity) {
                return EBADMSG;
            }
            set(state().seen_freed, ring_.freed().within_turn(tail - ring_.capacity));
            return knows_of_room(tail) ? use(tail) : again;
        });
        return result == again && may_reclaim()
                   ? loans().locked(Deaths::matter, brief_lock(ns), [] { return again; })
                   : result;
    }

    int fill(Word tail, const void* message, size_t size) const {
        const Word cell = get(ring_.at(tail));
        if (cell >= ring_.capacity) {
            return EBADMSG;
        }
        ring_.memory.copy_in(ring_.bytes_of(cell), message, size);
        flush(cell, size);
        publish(cell, size);
        return 0;
    }

    void flush(Word cell, size_t size) const {
        // Pairs with the invalidate in deliver().
        Words(ring_.memory).flush(ring_.bytes_of(cell), size);
    }

    void publish(Word cell, size_t size) const {
        ring_.settle(ring_.size_of(cell), static_cast<Word>(size));
        ring_.tail().advance();
    }

    // Drops the caller's stores to a reserved cell, past the lines of its first `size` bytes.
    void discard(Word cell, size_t size) const {
        const size_t kept = QueueState::lines(size);
        const Word* rest = ring_.bytes_of(cell) + kept / sizeof(Word);
        const Backend memory = ring_.memory;
        // Pairs with the next sender's flush, over which a line of ours could be evicted.
        invalidate(memory, rest, ring_.stride() - kept);
    }

    [[gnu::noinline]] int send_long(const void* message, size_t size, uint64_t ns,
                                    Identity keeper) const {
        void* place = nullptr;
        if (const int result = reserve(place, ns, keeper); result != 0) {
            return result;
        }
        ring_.memory.copy_in(static_cast<Word*>(place), message, size);
        return commit(place, size, time_to_finish(ns));
    }

    int commit(void* message, size_t size, uint64_t ns) const {
        const Word cell = ring_.cell_at(message);
        Loan* loan = own(cell, /*reservation=*/true);
        if (loan == nullptr || size > ring_.message_size) {
            return loan == nullptr ? EPERM : EMSGSIZE;
        }
        flush(cell, size);
        discard(cell, size);
        const int result = as_sender(ns, [&] {
            const int ended = loans().locked(Deaths::can_wait, ns, [&] {
                loans().end_at_tail(*loan, cell);
                return ring_.is_closed() ? EPIPE : 0;
            });
            if (ended == 0) {
                publish(cell, size);
            }
            return ended;
        });
        if (result == ETIMEDOUT) {
            loans().give_up(*loan);
        }
        return result;
    }

    // Receiving.

    Word messages(Word tail, bool thorough) const {
        const Word known = ring_.distance(ring_.head(), tail) + loans().returned();
        return known == 0 && thorough && loans().needs_review() ? 1 : known;
    }

    int copy_out(void* buffer, size_t size, Word cell, Loan* returned) const {
        ring_.memory.copy_out(buffer, ring_.bytes_of(cell), size);
        loans().receive(cell, returned);
        return 0;
    }

    // Calls `use(cell, returned)`, which gives 0 or an error, with the receivers' mutex held.
    template <class Use>
    int take(Delivery& delivery, uint64_t ns, Use use) const {
        const auto supply = [&](Word tail, bool thorough) {
            const Word there = messages(tail, thorough);
            return there == 0 && ring_.is_closed() ? plenty : there;
        };
        const auto attempt = [&] { return hand_over(delivery, ns, use, true); };
        const bool known = ring_.distance(ring_.head(), get(state().seen_tail)) != 0;
        int result = known ? hand_over(delivery, ns, use, false) : again;
        result = result != again ? result : ring_.tail().try_now(ns, supply, attempt);
        return result != again && result != unsettled ? result : await_message(ns, supply, attempt);
    }

    template <class Supply, class Attempt>
    [[gnu::noinline]] int await_message(uint64_t ns, const Supply& supply,
                                        const Attempt& attempt) const {
        auto wait = ring_.platform.wait(Awaited::queue, ns);
        int result = ring_.tail().await_during(wait, supply, attempt);
        if (result == unsettled && loans().claims_of(ring_.platform.self()) == 0) {
            const auto news = [&](Word, bool thorough) {
                return loans().claims() == 0 ? plenty : messages(ring_.tail().count(), thorough);
            };
            return ring_.draining().await_during(wait, news, [&] {
                const int got = attempt();
                return got == unsettled ? again : got;
            });
        }
        // Nobody knows which claim is the last but the caller's own, so nobody would wake it.
        for (; result == unsettled && !wait.expired(); result = attempt()) {
            wait.linger();
        }
        return result == unsettled ? ETIMEDOUT : result;
    }

    template <class Use>
    int hand_over(Delivery& delivery, uint64_t ns, Use use, bool look) const {
        return loans().locked(Deaths::matter, brief_lock(ns), [&] {
            // Before `tail` is read, which no longer moves once this is true.
            const bool closed = look && ring_.is_closed();
            const int result = deliver(delivery, use, look, loans().next_returned());
            if (result != again || !closed) {
                return result;
            }
            return loans().claims() == loans().claims_of(ring_.platform.self()) ? EPIPE : unsettled;
        });
    }

    // Without `look`, it goes by the old reading of `tail` alone.
    template <class Use>
    int deliver(Delivery& delivery, Use use, bool look, Loan* returned) const {
        const Word head = ring_.head();
        if (look) {
            if (ring_.distance(head, ring_.tail().count()) > ring_.capacity) {
                return EBADMSG;
            }
            set(state().seen_tail, ring_.tail().within_turn(head));
        }
        if (returned == nullptr &&
            ring_.distance(head, get(state().seen_tail)) - 1 >= ring_.capacity) {
            return again;
        }
        const Word cell = get(returned != nullptr ? returned->cell : ring_.at(head));
        if (cell >= ring_.capacity || get(ring_.size_of(cell)) > ring_.message_size) {
            return EBADMSG;
        }
        delivery.message = ring_.bytes_of(cell);
        delivery.size = get(ring_.size_of(cell));
        delivery.dead_claimer = returned != nullptr ? get(returned->core) & identity_mask : 0;
        const Backend memory = ring_.memory;
        // Pairs with flush().
        invalidate(memory, delivery.message, delivery.size);
        const int result = use(cell, returned);
        return result == 0 && returned != nullptr ? EOWNERDEAD : result;
    }

    int done(const void* message, uint64_t ns) const {
        const Word cell = ring_.cell_at(message);
        Loan* claim = own(cell, /*reservation=*/false);
        if (claim == nullptr) {
            return EPERM;
        }
        const int result = loans().locked(Deaths::can_wait, ns, [&] {
            loans().end(*claim, cell);
            return 0;
        });
        if (result == ETIMEDOUT) {
            loans().give_up(*claim);
        }
        return result;
    }

    Ring<Backend, Platform> ring_;
};

}  // namespace xmp::core
