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
//
// A pool with more permits than the table has places can run out of either. A core that lacks a
// place waits on a list of its own, so that it takes neither the turn nor the wake-up of a holder
// that could use a permit. It keeps its age when it moves between the two lists.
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
    alignas(line_size) TallyState permits;
    TallyState places;  // rises whenever a holder leaves the table of a large pool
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
    bool post_fast() { return !rarely(is_pool()) && permits().increment_fast(); }
    bool wait_fast() { return !rarely(is_pool()) && permits().decrement_fast(); }
    bool is_spent() { return !is_pool() && permits().count() == 0; }

    // For a pool, these two give EBADMSG if they meet a value that no call could have stored.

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
        if (!is_pool()) {
            return permits().await(
                Awaited::semaphore, ns, [](Word count, bool) { return count; },
                [&] { return permits().decrement() ? 0 : again; });
        }
        if (rarely(!is_sound())) {
            return EBADMSG;
        }
        if (rarely(is_large()) && !holds_permit()) {
            return await_place_and_permit(ns);
        }
        return permits().await(
            Awaited::semaphore, ns,
            [&](Word count, bool thorough) { return thorough ? recount() : count; },
            [&] { return borrow(ns); });
    }

    Word value() { return is_pool() ? recount() : permits().count(); }
    bool is_pool() { return words().get(state_->is_pool) != 0; }
    bool holds_permit() { return holders().own() != nullptr; }

    // Null if a wait of `caller` would succeed at once, and otherwise where it would wait.
    TallyState* where_takers_wait(Identity caller) {
        const auto is_caller = [&](Holder&, Identity core) { return core == caller; };
        if (is_pool() && is_large() && holders().vacancies(true) == 0 &&
            holders().find(is_caller) == nullptr) {
            return &state_->places;
        }
        return value() == 0 ? &state_->permits : nullptr;
    }

    // Of a pool.
    bool is_sound() {
        const Word most = total();
        return words().get(state_->is_pool) == 1 && most <= TallyState::count_mask &&
               permits().count() <= most && holders().is_sound();
    }

private:
    Words<Backend> words() { return Words(memory_); }
    Tally<Backend, Platform> permits() { return {&state_->permits, memory_, platform_}; }
    Tally<Backend, Platform> places() { return {&state_->places, memory_, platform_}; }
    Mutex<Backend, Platform> mutex() { return {&state_->mutex, memory_, platform_}; }

    Holders<Backend, Platform> holders() {
        return {state_->holders, &state_->span, memory_, platform_};
    }

    Word total() { return words().get(state_->total); }
    bool is_large() { return total() > Platform::most_holders; }

    // Exact with the mutex held. Without, a permit that moves meanwhile may count twice or not at
    // all.
    Word recount() {
        Word left = total();
        holders().find([&](Holder& holder, Identity core) {
            const Word held = platform_.alive(core) ? words().get(holder.count) : 0;
            left -= held < left ? held : left;
            return false;
        });
        return left;
    }

    // For a core that has no place in a large pool. It waits on the list for whichever it lacks.
    [[gnu::noinline]] int await_place_and_permit(uint64_t ns) {
        constexpr int other_list = again - 1;
        auto wait = platform_.wait(Awaited::semaphore, ns);
        const auto vacancies = [&](Word, bool thorough) { return holders().vacancies(thorough); };
        // With the table full it is let through to the other list, whoever is ahead of it.
        const auto spare = [&](Word count, bool thorough) {
            return vacancies(0, thorough) == 0 ? TallyState::count_mask
                   : thorough                  ? recount()
                                               : count;
        };
        for (;;) {
            int result = places().await_during(wait, vacancies, [&] {
                return permits().is_due(wait, recount()) ? borrow(ns) : other_list;
            });
            if (result == other_list) {
                result = permits().await_during(wait, spare, [&] {
                    return places().is_due(wait, vacancies(0, true)) ? borrow(ns) : other_list;
                });
            }
            if (result != other_list) {
                return result;
            }
        }
    }

    void recover() {
        holders().evict_dead();
        // A holder that has died since keeps its permits until the next recovery evicts it.
        Word left = total();
        holders().find([&](Holder& holder, Identity) {
            const Word held = words().get(holder.count);
            left -= held < left ? held : left;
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
        // Only a large pool's table can be full while permits are left.
        const bool damaged =
            holder != nullptr
                ? words().get(holder->count) >= total()
                : permits().count() != 0 && (!is_large() || holders().vacancies(false) != 0);
        if (holder != nullptr && !damaged) {
            words().set(holder->count, words().get(holder->count) + 1);
            permits().decrement();
        }
        mutex().unlock();
        return damaged ? EBADMSG : holder != nullptr ? 0 : again;
    }

    int give_back() {
        Holder* own = holders().own();
        if (own == nullptr) {
            return EPERM;
        }
        const Word held = words().get(own->count) - 1;
        if (held >= total()) {
            return EBADMSG;
        }
        lock(forever);
        words().set(own->count, held);
        if (held == 0) {
            words().set(own->core, 0);
        }
        permits().advance();
        if (held == 0 && is_large()) {
            places().advance();
        }
        return mutex().unlock();
    }

    State* state_;
    [[no_unique_address]] Backend memory_;
    [[no_unique_address]] Platform platform_;
};

}  // namespace xmp::core
