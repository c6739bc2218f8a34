// The C entry points of the arena.
#include "arena.hpp"

#include <cinttypes>

#include "copy_out.hpp"

using namespace xmp;
using namespace xmp::os;
using arena::Arena;
using arena::ArenaState;
using arena::Status;

namespace {

// The arena's lock, which the caller has just taken. It is given up unless keep() is called. If a
// transaction has been left half ended, the next thread is told to try.
template <class Lock>
class Held {
public:
    Held(Lock lock, ArenaState* state, LocalCore& core, const void* caller)
        : lock_(lock), state_(state), core_(core), caller_(caller) {}
    Held(const Held&) = delete;
    Held& operator=(const Held&) = delete;
    ~Held() {
        if (!kept_) {
            if (unfinished) {
                lock_.mark_torn();
            }
            release_lock(lock_, &state_->lock, core_, caller_);
        }
    }

    void keep() { kept_ = true; }

    bool unfinished = false;

private:
    Lock lock_;
    ArenaState* state_;
    LocalCore& core_;
    const void* caller_;
    bool kept_ = false;
};

template <class Lock>
void note_end(Lock lock, ArenaState* state, const Arena& it, ArenaWatch* watch) {
    if (state->spoilt != 0) {
        arena::Stores(watch).publish(state->spoilt, 0);
    }
    if (lock.words.get(state->used) != it.used_units()) {
        lock.words.set(state->used, it.used_units());
    }
}

// Gets ready for a transaction, with the lock held. After a death it is held for writing.
template <class Lock>
int prepare(Lock lock, ArenaState* state, Arena& it, ArenaWatch* watch, bool to_write, bool died) {
    if (watch != nullptr) {
        const Word serial = lock.words.get(state->serial);
        if (to_write || died) {
            lock.words.set(state->serial, serial + 1);
        }
        // A dead thread of this process may have left stores in the cache.
        watch->fetch(serial, to_write || died, /*surely=*/died);
    }
    if (died) {
        it.roll_back();
        note_end(lock, state, it, watch);
        lock.words.set(state->recoveries, lock.words.get(state->recoveries) + 1);
        lock.mark_consistent();
    }
    arena::require(state->logged == 0);
    if (watch != nullptr && to_write) {
        watch->begin_writing();
    } else if (watch != nullptr && died) {
        watch->end_writing();
    }
    return 0;
}

// Whether a transaction needs nothing but the lock, if no writer has died.
bool is_plain(const xmp_arena* handle, const LocalCore& core) {
    return !ArenaWatch::is_needed(*core.segment) && size_of(handle, core) != 0 &&
           state_of<ArenaType>(handle)->logged == 0;
}

template <Way way>
[[gnu::always_inline]] inline int begin(xmp_arena* handle, uint64_t ns, const void* caller) {
    const auto quick = [=](auto lock, LocalCore& core) {
        const bool began = way == Way::read && !ArenaWatch::is_needed(*core.segment) &&
                           !lock.reads() && lock.read_fast();
        return count_if(began, core.others);
    };
    return enter<ArenaType>(handle, quick, [=](auto lock, LocalCore& core) -> Outcome {
        ArenaState* state = state_of<ArenaType>(handle);
        if (way == Way::read && lock.reads()) {
            return EDEADLK;
        }
        ++core.others;
        // A reader that has had to recover asks again.
        for (;;) {
            const int taken = take_lock<way>(lock, &state->lock, ns);
            if (!is_taken(taken) || (taken == 0 && is_plain(handle, core))) {
                return taken;
            }
            Held held(lock, state, core, caller);
            const bool died = taken == EOWNERDEAD;
            const Outcome outcome =
                on_arena(handle, core, caller, [&](Arena& it, ArenaWatch* watch) {
                    return prepare(lock, state, it, watch, way == Way::write, died);
                });
            if (outcome.code != 0) {
                return outcome;
            }
            if (way == Way::write || !died) {
                held.keep();
                return 0;
            }
        }
    });
}

// Returns 0, or EBADMSG if the transaction cannot be committed.
int try_to_commit(ArenaState* state, Arena& it) {
    try {
        if (state->spoilt == 0) {
            it.commit();
            return 0;
        }
    } catch (const arena::Damage&) {
        state->spoilt = 1;
    }
    return EBADMSG;
}

template <class Lock>
[[gnu::flatten]] bool commit_plainly(Lock lock, xmp_arena* handle, const LocalCore& core) {
    ArenaState* state = state_of<ArenaType>(handle);
    const uint64_t size = size_of(handle, core);
    if (size == 0 || ArenaWatch::is_needed(*core.segment)) {
        return false;
    }
    Arena it(state, size, nullptr);
    const bool committed = try_to_commit(state, it) == 0;
    if (committed) {
        note_end(lock, state, it, nullptr);
    }
    return committed;
}

[[noreturn]] void refuse_unsaved(uint64_t offset, uint64_t from_root) {
    const std::string in_root =
        from_root < XMP_ARENA_ROOT_SIZE ? " (" + std::to_string(from_root) + " of its root)" : "";
    fail(EFAULT,
         "the byte at offset %s of the arena%s was changed with no xmp_arena_save() before it, so "
         "the transaction has been undone",
         std::to_string(offset).c_str(), in_root.c_str());
}

enum class Ending { commit, roll_back };

template <Ending ending>
[[gnu::always_inline]] inline int end(xmp_arena* handle, const void* caller) {
    // If only its unlock fails, the full path finds nothing left to commit.
    const auto quick = [=](auto lock, LocalCore& core) {
        const bool done =
            !lock.writes() || (ending == Ending::commit && commit_plainly(lock, handle, core));
        return done && lock.unlock_fast() ? 0 : undecided;
    };
    return enter<ArenaType>(handle, quick, [=](auto lock, LocalCore& core) -> Outcome {
        ArenaState* state = state_of<ArenaType>(handle);
        if (!lock.writes()) {
            return release_lock(lock, &state->lock, core, caller);
        }
        Held held(lock, state, core, caller);
        held.unfinished = true;
        return on_arena(handle, core, caller, [&](Arena& it, ArenaWatch* watch) {
            const bool commits = ending == Ending::commit;
            const uint64_t unsaved = commits && watch != nullptr ? watch->find_unsaved() : 0;
            const int result = commits && unsaved == 0 ? try_to_commit(state, it) : 0;
            if (!commits || unsaved != 0 || result != 0) {
                it.roll_back();
            }
            if (watch != nullptr) {
                if (!commits || unsaved != 0) {
                    watch->restore_unsaved();
                }
                watch->end_writing();
            }
            note_end(lock, state, it, watch);
            held.unfinished = false;
            if (unsaved != 0) {
                refuse_unsaved(unsaved, unsaved - arena::Geometry(state->size()).root);
            }
            return result;
        });
    });
}

// The arena's bytes at the offset that `choose(geometry)` gives.
template <class Choose>
void* address_in(xmp_arena* handle, Choose choose) {
    char* found = nullptr;
    const auto find = [&found, handle, choose](auto, LocalCore& core) {
        const uint64_t size = size_of(handle, core);
        if (size == 0) {
            return EBADMSG;
        }
        const arena::Geometry where(size);
        if (const uint64_t offset = choose(where); offset >= where.root && offset < where.end) {
            found = reinterpret_cast<char*>(handle) + offset;
        }
        return 0;
    };
    enter<ArenaType, Id::optional>(handle, find, find);
    return found;
}

}  // namespace

int xmp_arena_begin(xmp_arena* arena, uint64_t ns) {
    return begin<Way::write>(arena, ns, XMP_CALLER);
}

int xmp_arena_begin_read(xmp_arena* arena, uint64_t ns) {
    return begin<Way::read>(arena, ns, XMP_CALLER);
}

int xmp_arena_commit(xmp_arena* arena) {
    return end<Ending::commit>(arena, XMP_CALLER);
}

int xmp_arena_rollback(xmp_arena* arena) {
    return end<Ending::roll_back>(arena, XMP_CALLER);
}

int xmp_arena_save(xmp_arena* arena, const void* address, size_t size) {
    return in_transaction<Way::write>(arena, XMP_CALLER,
                                      [=](Arena& it) { return it.save(address, size); });
}

int xmp_arena_alloc(xmp_arena* arena, size_t size, uint64_t* offset) {
    if (offset == nullptr) {
        return report(EINVAL, "the place for the result is a null pointer");
    }
    return in_transaction<Way::write>(arena, XMP_CALLER, [=](Arena& it) {
        uint64_t made = 0;
        const Status status = it.allocate(size, made);
        // The place may be in the arena, which a failure must not change.
        if (status == Status::done) {
            *offset = made;
        }
        return status;
    });
}

int xmp_arena_free(xmp_arena* arena, uint64_t offset) {
    return in_transaction<Way::write>(arena, XMP_CALLER,
                                      [=](Arena& it) { return it.free(offset); });
}

int xmp_arena_block_size(xmp_arena* arena, uint64_t offset, size_t* size) {
    if (size == nullptr) {
        return report(EINVAL, "the place for the result is a null pointer");
    }
    return in_transaction<Way::read>(arena, XMP_CALLER, [=](Arena& it) {
        const std::optional<uint64_t> found = it.size_of(offset);
        *size = static_cast<size_t>(found.value_or(0));
        return found ? Status::done : Status::no_block;
    });
}

void* xmp_arena_root(xmp_arena* arena) {
    return address_in(arena, [](const arena::Geometry& where) { return where.root; });
}

void* xmp_arena_at(xmp_arena* arena, uint64_t offset) {
    return address_in(arena, [=](const arena::Geometry&) { return offset; });
}

int xmp_arena_agree(xmp_arena* arena, unsigned version, size_t root_size) {
    return enter<ArenaType, Id::optional>(arena, [=](auto lock, LocalCore&) {
        const auto agree = [&](Word* word, const char* what, uint64_t value, uint64_t most) {
            if (value > most) {
                fail(ERANGE, "%s of %" PRIu64 " is over the limit of %" PRIu64, what, value, most);
            }
            const auto own = static_cast<Word>(value + 1);
            const Word first =
                core::update(lock.memory, word, [=](Word seen) { return seen != 0 ? seen : own; });
            if (first != 0 && first != own) {
                fail(EEXIST, "the arena has %s of %u, not %" PRIu64 "; all its users must agree",
                     what, first - 1, value);
            }
        };
        ArenaState* state = state_of<ArenaType>(arena);
        agree(&state->version, "a layout version", version, UINT32_MAX - 1);
        if (root_size != 0) {
            agree(&state->root_size, "a root size", root_size, XMP_ARENA_ROOT_SIZE);
        }
        return 0;
    });
}

int xmp_arena_get_info(xmp_arena* arena, xmp_arena_info* out, size_t size) {
    return enter<ArenaType, Id::optional>(arena, [=](auto lock, LocalCore& core) {
        require_pointer(out, "the place for the result");
        ArenaState* state = state_of<ArenaType>(arena);
        const uint64_t whole = size_of(arena, core);
        if (whole == 0) {
            return EBADMSG;
        }
        const Word used = core.identity != 0 && lock.writes()
                              ? Arena(state, whole, nullptr).used_units()
                              : lock.words.get(state->used);
        copy_out(out, size,
                 {whole, uint64_t{used} * arena::unit, lock.words.get(state->recoveries)});
        return 0;
    });
}
