// The semaphore. A plain one is a tally of permits, and nothing more.
//
// A pool, whose permits come back when their holder dies, adds a table of who holds how many, under
// a mutex. The table is the truth, and the tally is derived from it:
//
//   permits = total - the counts of the living holders
//
// So recovery only recounts. That is right after a death at any step, and however often it is done.
// Until somebody does it, the tally may be too low. It is too high only while the mutex needs
// repair.
#pragma once

#include "holders.hpp"
#include "tally.hpp"

namespace xmp::core {

template <Word most_holders>
struct SemaphoreState {
    alignas(line_size) Word tag;
    Word is_pool;
    Word total;
    Word span;
    TallyState permits;
    // A plain semaphore may end here.
    MutexState mutex;
    alignas(line_size) Holder holders[most_holders];

    static constexpr size_t size(bool pool) {
        return pool ? sizeof(SemaphoreState) : 2 * line_size;
    }
};

template <class Backend, class Platform>
class Semaphore {
public:
    using State = SemaphoreState<Platform::most_holders>;

    Semaphore(State* state, Backend memory, Platform platform)
        : state_(state), memory_(memory), platform_(platform) {}

    static void init(State* state, Backend memory, Word tag, Word value, bool pool) {
        Words(memory).make(state, State::size(pool), tag, [&] {
            memory.store(&state->is_pool, pool ? 1 : 0);
            memory.store(&state->total, value);
            memory.store(&state->permits.word, value);
        });
    }

    // The uncontended paths alone. False says nothing about the semaphore.
    bool post_fast() { return !is_pool() && permits().increment_fast(); }
    bool wait_fast() { return !is_pool() && permits().decrement_fast(); }
    bool is_spent() { return !is_pool() && permits().count() == 0; }

    // 0, EOVERFLOW or, in a pool, EPERM.
    int post() {
        if (is_pool()) {
            return give_back();
        }
        constexpr Word most = TallyState::count_mask;
        const Word was =
            permits().change([](Word count) { return count == most ? most : count + 1; });
        return was == most ? EOVERFLOW : 0;
    }

    // 0 or ETIMEDOUT.
    int wait(uint64_t ns) {
        const bool pool = is_pool();
        return permits().await(
            Awaited::semaphore, ns,
            [&](Word count, bool thorough) { return pool && thorough ? within_reach() : count; },
            [&] { return pool                    ? borrow(ns)
                         : permits().decrement() ? 0
                                                 : again; });
    }

    Word value() { return is_pool() ? recount() : permits().count(); }
    bool is_pool() { return words().get(state_->is_pool) != 0; }
    bool holds_permit() { return holders().own() != nullptr; }

private:
    Words<Backend> words() { return Words(memory_); }
    Tally<Backend, Platform> permits() { return {&state_->permits, memory_, platform_}; }
    Mutex<Backend, Platform> mutex() { return {&state_->mutex, memory_, platform_}; }

    Holders<Backend, Platform> holders() {
        return {state_->holders, &state_->span, memory_, platform_};
    }

    // Exact with the mutex held. Without, a permit that moves meanwhile may count twice or not at
    // all.
    Word recount() {
        Word left = words().get(state_->total);
        holders().find([&](Holder& holder, Identity core) {
            const Word held = platform_.alive(core) ? words().get(holder.count) : 0;
            left -= held < left ? held : left;
            return false;
        });
        return left;
    }

    // A core that has no place in the table, and can get none, can get no permit either.
    Word within_reach() {
        Word others = 0;
        holders().find([&](Holder&, Identity core) {
            others += core != platform_.self() && platform_.alive(core) ? 1 : 0;
            return false;
        });
        return others < Platform::most_holders ? recount() : 0;
    }

    void recover() {
        holders().evict_dead();
        // A holder that has died since keeps its permits until the next recovery evicts it.
        Word left = words().get(state_->total);
        holders().find([&](Holder& holder, Identity) {
            left -= words().get(holder.count);
            return false;
        });
        if (permits().count() != left) {
            permits().change([&](Word) { return left; });
        }
    }

    int lock(uint64_t ns) {
        const int result = mutex().lock(ns);
        if (Platform::cores_die && result == EOWNERDEAD) {
            recover();
            return mutex().mark_consistent();
        }
        return result;
    }

    Holder* place() {
        Holder* own = holders().own();
        return permits().count() == 0 ? nullptr : own != nullptr ? own : holders().take();
    }

    int borrow(uint64_t ns) {
        if (lock(brief_lock(ns)) != 0) {
            return ETIMEDOUT;
        }
        Holder* holder = place();
        if (Platform::cores_die && holder == nullptr) {
            recover();
            holder = place();
        }
        if (holder != nullptr) {
            words().set(holder->count, words().get(holder->count) + 1);
            permits().decrement();
        }
        mutex().unlock();
        return holder != nullptr ? 0 : again;
    }

    int give_back() {
        Holder* own = holders().own();
        if (own == nullptr) {
            return EPERM;
        }
        lock(forever);
        const Word held = words().get(own->count) - 1;
        words().set(own->count, held);
        if (held == 0) {
            words().set(own->core, 0);
        }
        permits().change([](Word count) { return count + 1; });
        return mutex().unlock();
    }

    State* state_;
    [[no_unique_address]] Backend memory_;
    [[no_unique_address]] Platform platform_;
};

}  // namespace xmp::core
