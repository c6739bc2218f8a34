// The reader-writer lock: a mutex, and a table of readers.
//
// A reader takes a place in the table, and then checks that the mutex is vacant. A writer takes the
// mutex, and then waits until the table is empty. So one of them always sees the other. A reader
// that is kept out for long queues at the mutex too, and holds it just long enough to take a place.
// That makes the lock as fair as the mutex, to readers and writers alike.
//
// Invariants:
//   1. `writing` is 1 from before a writer's call returns until it has unlocked sound data. So if
//      the mutex's owner dies while `writing` is 0, it had changed nothing, and nobody is told.
//   2. While `writing` is 1 the mutex is not vacant, and no reader holds the lock.
//   3. Only the mutex's owner waits for a reader, or evicts a dead one.
//
// A reader leaves by a load and a store, like a mutex's owner. So the core that waits for it uses
// the same `sleepers` flag, knock and nap: see mutex.hpp.
#pragma once

#include "holders.hpp"
#include "recursive_mutex.hpp"

namespace xmp::core {

template <Word most_readers>
struct RwLockState {
    alignas(line_size) Word tag;
    Word span;
    MutexState mutex;
    alignas(line_size) Word writing;
    alignas(line_size) Holder readers[most_readers];  // a count is of holds beyond the first
};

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
        return home < readers().span() && memory_.cas(&place.core, 0, platform_.self()) &&
               stay(place);
    }

    bool unlock_fast() {
        Holder& place = readers().at(readers().home());
        if (words().get(place.core) != platform_.self() || words().get(place.count) != 0) {
            return false;
        }
        leave(place, platform_.self());
        return true;
    }

    // 0 with a read lock; EOWNERDEAD with the write lock; ETIMEDOUT, EDEADLK or EAGAIN with
    // neither.
    int read(uint64_t ns) {
        if (Holder* own = readers().own()) {
            const Word holds = words().get(own->count) + 1;
            if (holds == most_holds) {
                return EAGAIN;
            }
            words().set(own->count, holds);
            return 0;
        }
        return enter() ? 0 : read_contended(ns);
    }

    // 0 or EOWNERDEAD with the lock; ETIMEDOUT or EDEADLK without.
    int write(uint64_t ns) {
        const bool has_mutex = mutex().lock_fast();
        if (!has_mutex || !is_empty()) {
            if (const int result = write_contended(has_mutex, ns); result != 0) {
                return result;
            }
        }
        // A cas(), so that it is in memory before the writer's stores can be.
        while (!memory_.cas(&state_->writing, 0, 1)) {
        }
        return 0;
    }

    int unlock() {
        if (writes()) {
            if (!mutex().needs_repair()) {
                words().set(state_->writing, 0);
            }
            return mutex().unlock();
        }
        Holder* own = readers().own();
        if (own == nullptr) {
            return EPERM;
        }
        if (const Word further = words().get(own->count); further != 0) {
            words().set(own->count, further - 1);
        } else {
            leave(*own, words().get(own->core));
        }
        return 0;
    }

    int mark_consistent() { return mutex().mark_consistent(); }
    bool writes() { return mutex().held(); }
    bool reads() { return readers().own() != nullptr; }

private:
    static constexpr Word sleepers = MutexState::sleepers;

    Words<Backend> words() { return Words(memory_); }
    Mutex<Backend, Platform> mutex() { return {&state_->mutex, memory_, platform_}; }

    Holders<Backend, Platform> readers() {
        return {state_->readers, &state_->span, memory_, platform_};
    }

    bool enter() {
        Holder* place = mutex().vacant() ? readers().take() : nullptr;
        return place != nullptr && stay(*place);
    }

    // Having taken the place, keeps it unless a writer has come.
    bool stay(Holder& place) {
        // Pairs with the fence in is_empty().
        memory_.fence_after_cas();
        if (mutex().vacant()) {
            return true;
        }
        leave(place, words().get(place.core));
        return false;
    }

    void leave(Holder& place, Word seen) {
        words().set(place.core, 0);
        if (platform_.knocked() || (seen & sleepers) != 0) {
            // Pairs with the sleeps in outwait().
            platform_.wake_one(&place.core);
        }
    }

    // Having taken the mutex.
    bool is_empty() {
        // Pairs with the fence in stay().
        memory_.fence_after_cas();
        return readers().find([](Holder&, Identity) { return true; }) == nullptr;
    }

    // As Mutex::lock(), but EOWNERDEAD only after the death of a writer.
    int take_mutex(uint64_t ns) {
        const int result = mutex().lock(ns);
        if (Platform::cores_die && result == EOWNERDEAD && words().get(state_->writing) == 0) {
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
        Holder* place = readers().take_evicting();
        // With all places taken, there is no telling which will come free first.
        for (; place == nullptr && !wait.expired(); place = readers().take_evicting()) {
            wait.linger();
        }
        mutex().unlock();
        return place != nullptr ? 0 : ETIMEDOUT;
    }

    [[gnu::noinline]] int write_contended(bool has_mutex, uint64_t ns) {
        if (reads()) {
            if (has_mutex) {
                mutex().unlock();
            }
            return EDEADLK;
        }
        auto wait = platform_.wait(Awaited::reader, ns);
        if (const int result = has_mutex ? 0 : take_mutex(ns); result != 0) {
            return result;
        }
        const auto stays = [&](Holder& reader, Identity) { return outwait(reader, wait) != 0; };
        if (is_empty() || readers().find(stays) == nullptr) {
            return 0;
        }
        mutex().unlock();
        return ETIMEDOUT;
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
                    // Pairs with knocked() in leave().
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
