// The reader-writer lock: a mutex, a table of readers, and a word that says what a writer is doing.
//
// A reader takes a place in the table, and then checks that `writer` is `absent`. A writer takes
// the mutex, sets `writer` to `coming`, and then waits until the table is empty. So one of them
// always sees the other. A reader that is kept out for long queues at the mutex too, and holds it
// just long enough to take a place. So the mutex's fairness keeps both kinds from starving.
//
// Invariants:
//   1. Only the mutex's owner changes `writer`, waits for readers, or evicts a dead one.
//   2. `writer` is `writing` from before a writer's call returns until it unlocks sound data. So if
//      the mutex's owner dies at any other time, it had changed nothing, and nobody is told.
//   3. While `writer` is `writing`, no reader holds the lock.
//
// A reader leaves by a load and a store, like a mutex's owner. So the core that waits for it uses
// the same `sleepers` flag, knock and nap: see mutex.hpp.
//
// If the table is full, the reader that holds the mutex keeps new readers out as a writer would, so
// the next free place is its own. It cannot know which that will be, so it sleeps on `wanted`,
// which each reader looks at after it has left. Here too a nap outlasts a store that is on its way.
#pragma once

#include "holders.hpp"
#include "recursive_mutex.hpp"

namespace xmp::core {

template <Word most_readers>
struct RwLockState {
    alignas(line_size) Word tag;
    Word span;
    Word wanted;  // MutexState::sleepers if a reader may be asleep until any place is free; else 0
    MutexState mutex;
    alignas(line_size) Word writer;
    alignas(line_size) Holder readers[most_readers];  // a count is of holds beyond the first

    static constexpr Word absent = 0;
    static constexpr Word coming = 1;
    static constexpr Word writing = 2;
};

// How far a writer has come.
enum class Writing { not_begun, has_mutex, has_closed, done };

template <class Backend, class Platform>
class RwLock {
public:
    using State = RwLockState<Platform::most_holders>;

    RwLock(State* state, Backend memory, Platform platform)
        : state_(state), memory_(memory), platform_(platform) {}

    static void init(State* state, Backend memory, Word tag) {
        Words(memory).make(state, sizeof *state, tag, [] {});
    }

    // The uncontended paths alone. False says nothing about the lock.

    bool read_fast() {
        const Word home = readers().home();
        Holder& place = readers().at(home);
        return home < readers().span() && is_open() &&
               memory_.cas(&place.core, 0, platform_.self()) && stay(place);
    }

    bool unlock_fast() {
        Holder& place = readers().at(readers().home());
        if (!rarely(words().get(place.core) != platform_.self() || words().get(place.count) != 0)) {
            leave(place, 0);
            return true;
        }
        if (!mutex().held_plainly()) {
            return false;
        }
        words().set(state_->writer, State::absent);
        return mutex().unlock_fast();
    }

    // Two ends of a reader's paths, for a caller that has done the rest itself.
    void give_up_home() { give_up(readers().at(readers().home())); }
    void after_leaving_home() { after_leaving(readers().at(readers().home()), 0); }

    // Whether a living core is seen to hold the lock that way. They change nothing, so a try that
    // must fail is cheap and disturbs nobody.

    bool is_written() {
        const Identity owner = words().get(state_->writer) == State::writing ? mutex().owner() : 0;
        return owner != 0 && platform_.alive(owner);
    }

    bool is_read() {
        return readers().find([&](Holder&, Identity core) { return platform_.alive(core); });
    }

    // These three give EBADMSG if they meet a value that no call could have stored.

    // 0 with a read lock; EOWNERDEAD with the write lock; ETIMEDOUT, EDEADLK or EAGAIN with
    // neither.
    int read(uint64_t ns) {
        if (Holder* own = readers().own()) {
            const Word further = words().get(own->count);
            if (further >= most_holds - 1) {
                return further < most_holds ? EAGAIN : EBADMSG;
            }
            words().set(own->count, further + 1);
            return 0;
        }
        return !readers().is_sound() ? EBADMSG : enter() ? 0 : read_contended(ns);
    }

    // 0 or EOWNERDEAD with the lock; ETIMEDOUT or EDEADLK without.
    int write(uint64_t ns) {
        const Writing reached = write_fast();
        return reached == Writing::done ? 0 : write_on(reached, ns);
    }

    // The same in two parts, of which the first is enough if nobody else is there.

    [[gnu::always_inline]] Writing write_fast() {
        if (rarely(!mutex().lock_fast())) {
            return Writing::not_begun;
        }
        if (rarely(!memory_.cas(&state_->writer, State::absent, State::coming))) {
            return Writing::has_mutex;
        }
        // Pairs with the fence in stay().
        memory_.fence_after_cas();
        if (rarely(!readers().is_surely_empty())) {
            return Writing::has_closed;
        }
        begin_writing();
        return Writing::done;
    }

    [[gnu::noinline]] int write_on(Writing reached, uint64_t ns) {
        const bool has_mutex = reached != Writing::not_begun;
        if (reached == Writing::has_mutex && !close()) {
            return EBADMSG;
        }
        if (const int error = !readers().is_sound() ? EBADMSG : reads() ? EDEADLK : 0) {
            return has_mutex ? withdraw(error) : error;
        }
        auto wait = platform_.wait(Awaited::reader, ns);
        if (!has_mutex) {
            if (const int result = take_mutex(ns); result != 0) {
                return result;
            }
            if (!close()) {
                return EBADMSG;
            }
        }
        const auto stays = [&](Holder& reader, Identity) { return outwait(reader, wait) != 0; };
        return readers().find(stays) == nullptr ? begin_writing() : withdraw(ETIMEDOUT);
    }

    int unlock() {
        if (writes()) {
            if (!mutex().needs_repair()) {
                words().set(state_->writer, State::absent);
            }
            return mutex().unlock();
        }
        Holder* own = readers().own();
        if (own == nullptr) {
            return EPERM;
        }
        const Word further = words().get(own->count);
        if (further >= most_holds) {
            return EBADMSG;
        }
        if (further != 0) {
            words().set(own->count, further - 1);
        } else {
            give_up(*own);
        }
        return 0;
    }

    int mark_consistent() { return mutex().mark_consistent(); }
    void mark_torn() { mutex().mark_torn(); }
    bool writes() { return mutex().held(); }
    bool reads() { return readers().own() != nullptr; }

private:
    static constexpr Word sleepers = MutexState::sleepers;

    Words<Backend> words() { return Words(memory_); }
    Mutex<Backend, Platform> mutex() { return {&state_->mutex, memory_, platform_}; }

    Holders<Backend, Platform> readers() {
        return {state_->readers, &state_->span, memory_, platform_};
    }

    bool is_open() { return words().get(state_->writer) == State::absent; }

    bool enter() {
        Holder* place = is_open() ? readers().take() : nullptr;
        return place != nullptr && stay(*place);
    }

    // Having taken the place, keeps it unless a writer has come.
    bool stay(Holder& place) {
        // Pairs with the fences in write_fast() and close().
        memory_.fence_after_cas();
        if (is_open()) {
            return true;
        }
        give_up(place);
        return false;
    }

    void give_up(Holder& place) { leave(place, words().get(place.core)); }

    void leave(Holder& place, Word seen) {
        words().set(place.core, 0);
        after_leaving(place, seen);
    }

    void after_leaving(Holder& place, Word seen) {
        const bool watched = platform_.knocked() || (seen & sleepers) != 0;
        if (Platform::cores_die && rarely(watched || words().get(state_->wanted) != 0)) {
            tell_of_leaving(*this, place, watched);
        }
    }

    // It takes a copy, so that the fast paths need keep none in memory.
    [[gnu::noinline]] static void tell_of_leaving(RwLock lock, Holder& place, bool watched) {
        if (watched) {
            // Pairs with the sleeps in outwait().
            lock.platform_.wake_one(&place.core);
        }
        Word* wanted = &lock.state_->wanted;
        while (lock.words().get(*wanted) == sleepers) {
            if (lock.memory_.cas(wanted, sleepers, 0)) {
                // Pairs with the sleeps in await_place().
                lock.platform_.wake_one(wanted);
                return;
            }
        }
    }

    // Having taken the mutex, keeps new readers out. False if the lock is damaged, and then the
    // caller has lost the mutex.
    bool close() {
        while (!memory_.cas(&state_->writer, State::absent, State::coming)) {
            if (!is_open()) {
                mutex().unlock();
                return false;
            }
        }
        // Pairs with the fence in stay().
        memory_.fence_after_cas();
        return true;
    }

    int begin_writing() {
        words().set(state_->writer, State::writing);
        return 0;
    }

    // As Mutex::lock(), but EOWNERDEAD only after the death of a writer.
    int take_mutex(uint64_t ns) {
        const int result = mutex().lock(ns);
        if (Platform::cores_die && result == EOWNERDEAD &&
            words().get(state_->writer) != State::writing) {
            words().set(state_->writer, State::absent);
            return mutex().mark_consistent();
        }
        return result;
    }

    [[gnu::noinline]] int read_contended(uint64_t ns) {
        if (writes()) {
            return EDEADLK;
        }
        auto wait = platform_.wait(Awaited::reader, ns);
        while (!wait.expired() && wait.spin()) {
            if (enter()) {
                return 0;
            }
        }
        if (const int result = take_mutex(wait.left()); result != 0) {
            return result;
        }
        if (const bool sound = is_open(); !sound || readers().take() != nullptr) {
            mutex().unlock();
            return sound ? 0 : EBADMSG;
        }
        words().set(state_->writer, State::coming);
        return withdraw(await_place(wait));
    }

    // 0 with a place, or ETIMEDOUT.
    template <class Wait>
    int await_place(Wait& wait) {
        Word* wanted = &state_->wanted;
        for (bool owes_nap = true; readers().take_evicting() == nullptr;) {
            if (wait.expired()) {
                return ETIMEDOUT;
            }
            if (wait.spin()) {
                continue;
            }
            if (const Word seen = words().get(*wanted); seen != sleepers) {
                memory_.cas(wanted, seen, sleepers);
                owes_nap = true;
            } else if (owes_nap) {
                owes_nap = wait.nap(wanted, sleepers) != Woke::by_time;
            } else {
                wait.sleep(wanted, sleepers);
            }
        }
        return 0;
    }

    int withdraw(int result) {
        words().set(state_->writer, State::absent);
        mutex().unlock();
        return result;
    }

    // Waits until the place has been seen free. 0 or ETIMEDOUT.
    template <class Wait>
    int outwait(Holder& place, Wait& wait) {
        for (bool owes_nap = true;;) {
            const Word seen = words().get(place.core);
            const Identity reader = seen & identity_mask;
            if (reader == 0) {
                return 0;
            }
            const bool expired = wait.expired();
            if (!expired && wait.spin()) {
                continue;
            }
            if (!wait.watch(reader)) {
                readers().evict_dead();
            } else if (expired) {
                return ETIMEDOUT;
            } else if ((seen & sleepers) == 0) {
                if (memory_.cas(&place.core, seen, seen | sleepers)) {
                    // Pairs with knocked() in after_leaving().
                    platform_.knock(reader);
                    owes_nap = true;
                }
            } else if (owes_nap) {
                owes_nap = wait.nap(&place.core, seen) != Woke::by_time;
            } else {
                wait.sleep(&place.core, seen);
            }
        }
    }

    State* state_;
    [[no_unique_address]] Backend memory_;
    [[no_unique_address]] Platform platform_;
};

}  // namespace xmp::core
