// The C entry points of the mutex.
#include "mutex.hpp"

#include "cache.hpp"

using namespace xmp;
using namespace xmp::os;

namespace {

// A call looks for a plain mutex first.
struct MutexType : AnyMutexType {
    static constexpr Kind tagged = Kind::mutex;

    template <class Backend, class Platform>
    using Algorithm = AnyMutex<Backend, Platform, /*may_be_recursive=*/false>;

    template <class Type, Id id, class Quick, class Full>
    [[gnu::noinline]] static int enter_otherwise(const void* object, Quick quick, Full full) {
        return enter<AnyMutexType, id>(object, quick, full);
    }
};

template <Try trying>
[[gnu::always_inline]] inline int lock(xmp_mutex* mutex, uint64_t ns) {
    return enter<MutexType>(
        mutex,
        [](auto it, LocalCore& core) {
            // A try loads first, so that a poller does not take the line from the owner.
            return count_if((trying == Try::no || it.plain.owner() == 0) && it.lock_fast(),
                            core.locks);
        },
        [=](auto it, LocalCore& core) -> Outcome {
            const CoreTable& cores = core.segment->cores;
            if (const Identity owner = trying == Try::only ? it.plain.owner() : 0;
                owner != 0 && owner != core.identity && cores.alive(owner)) {
                return {EBUSY, static_cast<int>(peek(cores.slot_of(owner)->pid))};
            }
            const int result = it.lock(ns);
            core.locks += is_taken(result) ? 1 : 0;
            return blaming_owner(as_asked(trying, result), core, state_of<MutexType>(mutex));
        });
}

[[gnu::always_inline]] inline int unlock(xmp_mutex* mutex, const void* caller) {
    return enter<MutexType>(
        mutex, [](auto it, LocalCore& core) { return count_if(it.unlock_fast(), core.unlocks); },
        [=](auto it, LocalCore& core) {
            const int result = it.unlock(core, caller);
            core.unlocks += result == 0 ? 1 : 0;
            return result;
        });
}

}  // namespace

int xmp_mutex_lock(xmp_mutex* mutex) {
    return lock<Try::no>(mutex, core::forever);
}

int xmp_mutex_trylock(xmp_mutex* mutex) {
    return lock<Try::only>(mutex, 0);
}

int xmp_mutex_lock_for(xmp_mutex* mutex, uint64_t ns) {
    return lock<Try::no>(mutex, ns);
}

int xmp_mutex_unlock(xmp_mutex* mutex) {
    return unlock(mutex, XMP_CALLER);
}

int xmp_mutex_lock_data(xmp_mutex* mutex, const void* data, size_t size) {
    const int result = xmp_mutex_lock(mutex);
    if (is_taken(result)) {
        invalidate(data, size, XMP_CALLER);
    }
    return result;
}

int xmp_mutex_unlock_data(xmp_mutex* mutex, const void* data, size_t size) {
    write_back(data, size, XMP_CALLER);
    return unlock(mutex, XMP_CALLER);
}

int xmp_mutex_abandon(xmp_mutex* mutex) {
    const int result = enter<MutexType>(mutex, [](auto it, LocalCore&) {
        return it.plain.held() ? (it.plain.mark_torn(), 0) : EPERM;
    });
    return result != 0 ? result : unlock(mutex, XMP_CALLER);
}

int xmp_mutex_consistent(xmp_mutex* mutex) {
    return enter<MutexType>(mutex, [=](auto it, LocalCore& core) {
        const int result = it.plain.mark_consistent();
        if (result == 0) {
            // The first release notes no casualty, so an old one must not stay.
            Platform(&core).note_casualty(state_of<MutexType>(mutex), 0);
        }
        return result;
    });
}

int xmp_mutex_owner(const xmp_mutex* mutex) {
    int id = -1;
    enter<MutexType, Id::optional>(mutex, [&](auto it, LocalCore& core) {
        if (const Identity owner = it.plain.owner();
            owner != 0 && core.segment->cores.alive(owner)) {
            id = static_cast<int>(core.segment->cores.id_of(owner));
        }
        return 0;
    });
    return id;
}

void xmp_inline_mutex_freed(xmp_inline_core* core, uint32_t* word) {
    const char* mutex = reinterpret_cast<char*>(word) - offsetof(core::MutexState, word);
    natively<MutexType>(mutex, static_cast<LocalCore&>(*core)).plain.answer_knock();
}
