// The C entry points. They are one translation unit so that they share their helpers' code; link
// with --gc-sections to drop those that you do not call.
#include <xmp/xmp.h>

#include "backend/xtensa.hpp"
#include "core/barrier.hpp"
#include "core/mutex.hpp"
#include "gate.hpp"
#include "platform.hpp"

namespace {

using namespace xmp;
using core::BarrierState;
using core::MutexState;
using core::Word;
using firmware::GateState;
using firmware::Platform;
using firmware::Wait;

using Memory = backend::Xtensa;
using Mutex = core::Mutex<Memory, Platform>;
using Barrier = core::Barrier<Memory, Platform>;
using Gate = firmware::Gate<Memory, Wait>;

static_assert(XMP_BARRIER_SERIAL == core::serial);
static_assert(XMP_BARRIER_COUNT_MAX == BarrierState::most_cores);

constexpr Word mutex_tag = 0x4D504D58;    // "XMPM"
constexpr Word barrier_tag = 0x42504D58;  // "XMPB"

// Null if the object is null or misaligned.
template <class State, class Object>
State* place(const Object* object) {
    static_assert(sizeof(State) == sizeof(Object));
    auto address = reinterpret_cast<uintptr_t>(object);
    // Hides the pointer's type, from which the compiler could conclude that it is aligned.
    __asm__("" : "+r"(address));
    return address % core::line_size == 0 ? reinterpret_cast<State*>(address) : nullptr;
}

// Null also if the object has not been initialised as this kind.
template <class State, class Object>
State* initialised(const Object* object, Word tag) {
    auto* state = place<State>(object);
    // A tag never changes, so only a wrong one is worth a trip to memory.
    const bool good = state != nullptr && (Memory::load(&state->tag) == tag ||
                                           core::load_fresh(Memory{}, &state->tag) == tag);
    return good ? state : nullptr;
}

MutexState* state_of(const xmp_mutex* mutex) {
    return initialised<MutexState>(mutex, mutex_tag);
}

}  // namespace

unsigned xmp_library_version() {
    return XMP_LIBRARY_VERSION;
}

int xmp_mutex_init(xmp_mutex* mutex, xmp_segment* segment) {
    auto* state = place<MutexState>(mutex);
    if (state == nullptr || segment != nullptr) {
        return EINVAL;
    }
    Mutex::init(state, {}, mutex_tag);
    return 0;
}

int xmp_mutex_lock(xmp_mutex* mutex) {
    return xmp_mutex_lock_for(mutex, XMP_FOREVER);
}

int xmp_mutex_trylock(xmp_mutex* mutex) {
    MutexState* state = state_of(mutex);
    return state == nullptr ? EINVAL : Mutex(state, {}, {}).try_lock();
}

int xmp_mutex_lock_for(xmp_mutex* mutex, uint64_t ns) {
    MutexState* state = state_of(mutex);
    return state == nullptr ? EINVAL : Mutex(state, {}, {}).lock(ns);
}

int xmp_mutex_unlock(xmp_mutex* mutex) {
    MutexState* state = state_of(mutex);
    return state == nullptr ? EINVAL : Mutex(state, {}, {}).unlock();
}

int xmp_mutex_owner(const xmp_mutex* mutex) {
    MutexState* state = state_of(mutex);
    return state == nullptr ? -1 : Platform::id_of(Mutex(state, {}, {}).owner());
}

int xmp_mutex_lock_data(xmp_mutex* mutex, const void* data, size_t size) {
    const int result = xmp_mutex_lock(mutex);
    if (result == 0) {
        // Pairs with the write-back in the last owner's xmp_mutex_unlock_data().
        xmp_cache_invalidate(data, size);
    }
    return result;
}

int xmp_mutex_unlock_data(xmp_mutex* mutex, const void* data, size_t size) {
    // Pairs with the invalidate in the next owner's xmp_mutex_lock_data().
    xmp_cache_writeback(data, size);
    return xmp_mutex_unlock(mutex);
}

int xmp_barrier_init(xmp_barrier* barrier, xmp_segment* segment, unsigned count) {
    auto* state = place<BarrierState>(barrier);
    if (state == nullptr || segment != nullptr || count == 0) {
        return EINVAL;
    }
    if (count > XMP_BARRIER_COUNT_MAX) {
        return ERANGE;
    }
    Barrier::init(state, {}, barrier_tag, count, /*id=*/0);
    return 0;
}

int xmp_barrier_wait(xmp_barrier* barrier) {
    return xmp_barrier_wait_for(barrier, XMP_FOREVER);
}

int xmp_barrier_wait_for(xmp_barrier* barrier, uint64_t ns) {
    auto* state = initialised<BarrierState>(barrier, barrier_tag);
    return state == nullptr ? EINVAL : Barrier(state, {}, {}).wait(ns);
}

void xmp_cache_writeback(const void* address, size_t size) {
    core::write_back(Memory{}, address, size);
}

void xmp_cache_invalidate(const void* address, size_t size) {
    core::invalidate(Memory{}, address, size);
}

int xmp_gate_open(xmp_gate* gate, unsigned waiters, uint64_t ns) {
    auto* state = place<GateState>(gate);
    return state == nullptr ? EINVAL : Gate(state, {}).open(waiters, Wait(ns));
}

int xmp_gate_wait(xmp_gate* gate, uint64_t ns) {
    auto* state = place<GateState>(gate);
    return state == nullptr ? EINVAL : Gate(state, {}).pass(Wait(ns));
}
