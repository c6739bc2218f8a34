// The C entry points of the mutex, the barrier and the gate. They are one translation unit so that
// they share their helpers' code; link with --gc-sections to drop those that you do not call.
#include <xmp/xmp.h>

#include "core/barrier.hpp"
#include "core/recursive_mutex.hpp"
#include "gate.hpp"
#include "objects.hpp"
#include "platform.hpp"

namespace {

using namespace xmp;
using core::BarrierState;
using core::MutexState;
using core::Word;
using firmware::GateState;
using firmware::Platform;
using firmware::Wait;

using firmware::initialised;
using firmware::Memory;
using firmware::place;

using RecursiveMutex = core::RecursiveMutex<Memory, Platform>;
using Mutex = core::Mutex<Memory, Platform>;
using Barrier = core::Barrier<Memory, Platform>;
using Gate = firmware::Gate<Memory, Wait>;

static_assert(sizeof(xmp_mutex) == sizeof(MutexState));
static_assert(sizeof(xmp_barrier) == sizeof(BarrierState));
static_assert(sizeof(xmp_gate) == sizeof(GateState));
static_assert(XMP_BARRIER_SERIAL == core::serial);
static_assert(XMP_BARRIER_COUNT_MAX == BarrierState::most_cores);

constexpr Word mutex_tag = 0x4D504D58;  // "XMPM"
constexpr Word recursive = firmware::variant;
constexpr Word barrier_tag = 0x42504D58;  // "XMPB"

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

int xmp_mutex_init_recursive(xmp_mutex* mutex, xmp_segment* segment) {
    auto* state = place<MutexState>(mutex);
    if (state == nullptr || segment != nullptr) {
        return EINVAL;
    }
    core::Words(Memory{}).make(state, sizeof *state, mutex_tag | recursive, [] {});
    return 0;
}

int xmp_mutex_lock(xmp_mutex* mutex) {
    return xmp_mutex_lock_for(mutex, XMP_FOREVER);
}

int xmp_mutex_trylock(xmp_mutex* mutex) {
    return core::as_try(xmp_mutex_lock_for(mutex, 0));
}

int xmp_mutex_lock_for(xmp_mutex* mutex, uint64_t ns) {
    MutexState* state = state_of(mutex);
    const int result = state == nullptr ? EINVAL : Mutex(state, {}, {}).lock(ns);
    return result == EDEADLK && (state->tag & recursive) != 0
               ? RecursiveMutex(state, {}, {}).hold_again()
               : result;
}

int xmp_mutex_unlock(xmp_mutex* mutex) {
    MutexState* state = state_of(mutex);
    // A plain mutex's depth is always 0.
    return state == nullptr ? EINVAL : RecursiveMutex(state, {}, {}).unlock();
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
