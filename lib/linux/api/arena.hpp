// What the entry points of the arena share with those of the map.
#pragma once

#include "arena_watch.hpp"
#include "rwlock.hpp"

namespace xmp::os {

// The part of an arena that depends on the backend.
template <class Backend, class Platform>
struct ArenaLock : core::RwLock<Backend, Platform> {
    ArenaLock(arena::ArenaState* state, Backend backend, Platform platform)
        : core::RwLock<Backend, Platform>(&state->lock, backend, platform),
          words(backend),
          memory(backend) {}

    [[no_unique_address]] core::Words<Backend> words;
    [[no_unique_address]] Backend memory;
};

struct ArenaType : ObjectType<Kind::arena, arena::ArenaState, ArenaLock> {
    static constexpr Kind tagged = Kind::data;

    static constexpr const char* sentence(Outcome outcome) {
        switch (outcome.code) {
            case ETIMEDOUT:
                return "the time ran out while another thread had a transaction on @";
            case EDEADLK:
                return "this thread already has a transaction on @; end that one first";
            default:
                return "this thread has no transaction on @, or only one for reading";
        }
    }
};

constexpr Outcome outcome_of(arena::Status status) {
    switch (status) {
        case arena::Status::done:
            return 0;
        case arena::Status::heap_full:
            return {ENOSPC, "@ has no free block that is large enough; free some, and commit"};
        case arena::Status::log_full:
            return {ENOSPC,
                    "this transaction has changed as much of @ as one can; commit it, and go on in "
                    "another"};
        case arena::Status::outside:
            return {EINVAL, "those bytes are not all in the root or the blocks of @"};
        case arena::Status::no_block:
            return {EINVAL, "that offset is not one of a live block of @"};
        case arena::Status::no_map:
            return {EINVAL, "the map is not in @, or is not aligned to 8 bytes"};
        default:
            return {ENOENT, "the map in @ has no such entry"};
    }
}

// Its size; 0 if that is damaged.
inline uint64_t size_of(const xmp_arena* handle, const LocalCore& core) {
    const uint64_t size = state_of<ArenaType>(handle)->size();
    return core.segment->has_room_for(handle, size) ? size : 0;
}

template <class Body>
Outcome run_on(arena::ArenaState* state, uint64_t size, ArenaWatch* watch, const Body& body) {
    try {
        arena::Arena it(state, size, watch);
        return body(it, watch);
    } catch (const arena::Damage&) {
        return EBADMSG;
    }
}

template <class Body>
[[gnu::noinline]] Outcome run_watched(arena::ArenaState* state, uint64_t size,
                                      const LocalCore& core, const void* caller, Body body) {
    ArenaWatch watch(state, core, caller);
    return run_on(state, size, &watch, body);
}

// Returns `body(arena, watch)`, or EBADMSG. The watch is null if none is needed.
template <class Body>
Outcome on_arena(xmp_arena* handle, const LocalCore& core, const void* caller, const Body& body) {
    auto* state = state_of<ArenaType>(handle);
    const uint64_t size = size_of(handle, core);
    if (size == 0) {
        return EBADMSG;
    }
    return core::rarely(ArenaWatch::is_needed(*core.segment))
               ? run_watched(state, size, core, caller, body)
               : run_on(state, size, nullptr, body);
}

// Runs `body(arena)`, which gives a Status, in the caller's transaction.
template <Way way, class Body>
[[gnu::always_inline]] inline int in_transaction(xmp_arena* handle, const void* caller, Body body) {
    return enter<ArenaType>(handle, [=](auto lock, LocalCore& core) -> Outcome {
        if (!lock.writes() && (way == Way::write || !lock.reads())) {
            return EPERM;
        }
        return on_arena(handle, core, caller, [=](arena::Arena& it, ArenaWatch* watch) {
            try {
                return outcome_of(body(it));
            } catch (const arena::Damage&) {
                if (way == Way::write) {
                    arena::Stores(watch).publish(state_of<ArenaType>(handle)->spoilt, 1);
                }
                throw;
            }
        });
    });
}

}  // namespace xmp::os
