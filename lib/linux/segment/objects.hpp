// Making a new object of a segment, whether named or embedded.
#pragma once

#include "arena/arena.hpp"
#include "barrier_ids.hpp"
#include "linux/system/entropy.hpp"
#include "linux/system/error.hpp"

namespace xmp::os {

// What the caller asks for.
struct Shape {
    Kind kind;
    uint64_t size = least_size(kind);
    Word count = 0;      // as in a Record
    uint64_t extra = 0;  // a semaphore's first value, or a queue's message size

    static Shape semaphore(unsigned value, unsigned flags) {
        return {Kind::semaphore, SemaphoreState::size(flags != 0), flags, value};
    }

    static Shape queue(unsigned capacity, size_t message_size) {
        return {Kind::queue, XMP_QUEUE_SIZE(uint64_t{capacity}, uint64_t{message_size}), capacity,
                message_size};
    }

    // The first release's kinds need nothing but their record to be initialised.
    bool is_of_first_release() const { return kind <= Kind::condition; }

    void check(const Segment& segment) const;
};

template <class Backend, class Platform>
void init_object(const Segment& segment, Backend memory, Platform platform, void* object,
                 const Shape& shape) {
    const Word tag = segment.tag(shape.kind);
    const auto extra = static_cast<Word>(shape.extra);
    switch (shape.kind) {
        case Kind::mutex:
            return core::Mutex<Backend, Platform>::init(static_cast<core::MutexState*>(object),
                                                        memory, tag);
        case Kind::condition:
            return core::Condition<Backend, Platform>::init(
                static_cast<core::ConditionState*>(object), memory, tag);
        case Kind::barrier: {
            auto* barrier = static_cast<core::BarrierState*>(object);
            const Word id = BarrierIds(segment, memory, platform).renew(barrier);
            return core::Barrier<Backend, Platform>::init(barrier, memory, tag, shape.count, id);
        }
        case Kind::rwlock:
            return core::RwLock<Backend, Platform>::init(static_cast<RwLockState*>(object), memory,
                                                         tag);
        case Kind::semaphore:
            return core::Semaphore<Backend, Platform>::init(static_cast<SemaphoreState*>(object),
                                                            memory, tag, extra, shape.count != 0);
        case Kind::queue:
            return core::Queue<Backend, Platform>::init(static_cast<core::QueueState*>(object),
                                                        memory, tag, shape.count, extra);
        case Kind::recursive_mutex:
            return core::Words(memory).make(object, sizeof(core::MutexState), tag, [] {});
        case Kind::arena: {
            auto* state = static_cast<arena::ArenaState*>(object);
            const auto seed = static_cast<Word>(random_bits());
            return core::Words(memory).make(state, sizeof *state, tag, [&] {
                memory.store(&state->seed, seed);
                memory.store(&state->size_low, static_cast<Word>(shape.size));
                memory.store(&state->size_high, arena::ArenaState::high_word(shape.size, seed));
            });
        }
        case Kind::data:
            return;
    }
}

}  // namespace xmp::os
