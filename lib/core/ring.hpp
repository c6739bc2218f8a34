// A queue's memory. Messages lie in cells, and a ring of cell numbers gives their order, so that a
// cell which is lent out holds up no other. Three counts run round the ring:
//
//   freed <= head <= tail <= freed + capacity
//
// Positions from `head` to `tail` name the queued messages, and those from `tail` to
// `freed + capacity` the free cells. The other `head - freed` cells are lent: see loans.hpp.
#pragma once

#include "tally.hpp"

namespace xmp::core {

// A cell that a core has claimed or reserved.
//
//                `core`        `position`
//   no loan      0
//   claim        its holder    `head` as it was; or `counted`, attempts, and the low bits of that
//   reservation  the keeper    its holder + `reserving`
//
// Version 1.1 knows only claims, and delivers any whose `core` is dead. The keeper never dies.
struct Loan {
    Word core;
    Word cell;
    Word position;

    static constexpr Word given_up = Word{1} << 29;   // beside a holder, which then counts as dead
    static constexpr Word reserving = Word{1} << 30;  // the keeper's identity has this bit too
    static constexpr Word counted = Word{1} << 31;
    static constexpr Word attempt = Word{1} << 24;
    static constexpr Word most_attempts = 127;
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
    TallyState draining;  // rises when the receivers of a closed queue have news
    alignas(line_size) TallyState freed;
    Word returned;  // these two, `reserved` and `stamp` are the index of loans.hpp
    Word reviewed;
    // Each side goes by an old reading of the other's count for as long as that will do, so that
    // the two do not pull each other's lines back and forth.
    alignas(line_size) Word seen_freed;
    Word closed;
    Word reserved;
    alignas(line_size) Word seen_tail;
    Word head;
    Word loan_span;  // there is no loan at or above this index
    Word stamp;

    static constexpr Word most_cells = 1 << 24;
    static constexpr Word longest_message = 1 << 30;

    static constexpr size_t lines(size_t size) {
        return (size + line_size - 1) / line_size * line_size;
    }

    static constexpr size_t cells_offset(Word capacity) {
        return sizeof(QueueState) + lines(capacity * (3 * sizeof(Word) + sizeof(Loan)));
    }
};
static_assert(sizeof(QueueState) == 9 * line_size);

template <class Backend, class Platform>
class Ring {
public:
    Ring(QueueState* its_state, Backend its_memory, Platform its_platform)
        : state(its_state),
          memory(its_memory),
          platform(its_platform),
          capacity(get(state->capacity)),
          message_size(get(state->message_size)),
          ring_mask_(get(state->ring_mask)) {}

    // False if its shape is damaged, and then no other call may be made.
    bool is_sound() const {
        return capacity - 1 < QueueState::most_cells &&
               message_size - 1 < QueueState::longest_message &&
               (ring_mask_ & (ring_mask_ + 1)) == 0 && ring_mask_ - (capacity - 1) < capacity;
    }

    // The bytes that it takes up.
    uint64_t extent() const {
        return QueueState::cells_offset(capacity) + uint64_t{capacity} * stride();
    }

    Word get(const Word& word) const { return Words(memory).get(word); }
    void set(Word& word, Word value) const { Words(memory).set(word, value); }

    // Leaves the line shared if the word has that value already, as it mostly has.
    void settle(Word& word, Word value) const {
        if (get(word) != value) {
            set(word, value);
        }
    }

    Mutex<Backend, Platform> senders() const { return {&state->senders, memory, platform}; }
    Mutex<Backend, Platform> receivers() const { return {&state->receivers, memory, platform}; }
    Tally<Backend, Platform> tail() const { return {&state->tail, memory, platform}; }
    Tally<Backend, Platform> freed() const { return {&state->freed, memory, platform}; }
    Tally<Backend, Platform> draining() const { return {&state->draining, memory, platform}; }

    static Word distance(Word from, Word to) { return (to - from) & TallyState::count_mask; }

    Word head() const { return get(state->head); }
    void advance_head() const { set(state->head, (head() + 1) & TallyState::count_mask); }
    bool is_closed() const { return get(state->closed) != 0; }

    Word lent() const {
        const Word first = freed().count();
        return distance(first, head());
    }

    Word& at(Word position) const { return tables()[position & ring_mask_]; }
    Word& size_of(Word cell) const { return tables()[2 * capacity + cell]; }

    Loan& loan(Word index) const {
        return reinterpret_cast<Loan*>(tables() + size_t{3} * capacity)[index];
    }

    size_t stride() const { return QueueState::lines(message_size); }

    Word* bytes_of(Word cell) const {
        char* cells = reinterpret_cast<char*>(state) + QueueState::cells_offset(capacity);
        return reinterpret_cast<Word*>(cells + cell * stride());
    }

    // `capacity` if no cell starts there.
    Word cell_at(const void* message) const {
        const size_t cell = Platform::divide(
            reinterpret_cast<uintptr_t>(message) - reinterpret_cast<uintptr_t>(bytes_of(0)),
            stride());
        return cell < capacity && bytes_of(static_cast<Word>(cell)) == message
                   ? static_cast<Word>(cell)
                   : capacity;
    }

    QueueState* state;
    [[no_unique_address]] Backend memory;
    [[no_unique_address]] Platform platform;
    Word capacity;
    Word message_size;

private:
    Word* tables() const { return reinterpret_cast<Word*>(state + 1); }

    Word ring_mask_;
};

}  // namespace xmp::core
