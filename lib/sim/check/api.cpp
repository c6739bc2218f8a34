// The entry points that the checker must see. meson.build compiles the ordinary ones a second time
// as unchecked_xmp_*, so the ordinary library needs no hook.
//
// A release or a write-back is noted before it happens, and an acquire or an invalidate after, so
// that no core sees an effect before the checker knows its cause.
#include <cstdlib>
#include <cstring>

#include "linux/error.hpp"
#include "linux/settings.hpp"
#include "watch.hpp"

using namespace xmp;
using namespace xmp::check;

extern "C" {
decltype(xmp_segment_open) unchecked_xmp_segment_open;
decltype(xmp_segment_close) unchecked_xmp_segment_close;
decltype(xmp_segment_data) unchecked_xmp_segment_data;
decltype(xmp_mutex_init) unchecked_xmp_mutex_init;
decltype(xmp_barrier_init) unchecked_xmp_barrier_init;
decltype(xmp_cond_init) unchecked_xmp_cond_init;
decltype(xmp_mutex_lock) unchecked_xmp_mutex_lock;
decltype(xmp_mutex_trylock) unchecked_xmp_mutex_trylock;
decltype(xmp_mutex_lock_for) unchecked_xmp_mutex_lock_for;
decltype(xmp_mutex_unlock) unchecked_xmp_mutex_unlock;
decltype(xmp_mutex_lock_data) unchecked_xmp_mutex_lock_data;
decltype(xmp_mutex_unlock_data) unchecked_xmp_mutex_unlock_data;
decltype(xmp_barrier_wait_for) unchecked_xmp_barrier_wait_for;
decltype(xmp_cond_wait_for) unchecked_xmp_cond_wait_for;
decltype(xmp_cond_signal) unchecked_xmp_cond_signal;
decltype(xmp_cond_broadcast) unchecked_xmp_cond_broadcast;
decltype(xmp_cache_writeback) unchecked_xmp_cache_writeback;
decltype(xmp_cache_invalidate) unchecked_xmp_cache_invalidate;
}

namespace {

std::string_view environment(const char* variable) {
    const char* value = secure_getenv(variable);
    return value == nullptr ? "" : value;
}

bool leaves_cache_open(const xmp_segment_options& options) {
    const bool native = options.backend != 0 ? options.backend == XMP_BACKEND_NATIVE
                                             : environment("XMP_BACKEND") == "native";
    return !native && options.cache == 0 && environment("XMP_CACHE").empty();
}

bool holds(int result) {
    return result == 0 || result == EOWNERDEAD;
}

int locked(const xmp_mutex* mutex, int result) {
    if (holds(result)) {
        note_holder(mutex);
        const Order::Key key = key_of(mutex);
        on_each([&](Checker& checker) { checker.order().locked(key, result == EOWNERDEAD); });
    }
    return result;
}

// False if the thread does not hold the mutex, so that the call will fail.
bool unlocking(const xmp_mutex* mutex, Release how, const void* caller) {
    if (!forget_holder(mutex)) {
        return false;
    }
    const Order::Key key = key_of(mutex);
    on_each([&](Checker& checker) {
        checker.release(how, stack_from(caller));
        checker.order().unlocking(key);
    });
    return true;
}

void signalling(const xmp_cond* cond, const void* caller) {
    const Order::Key key = key_of(cond);
    on_each([&](Checker& checker) {
        checker.release(Release::signal, stack_from(caller));
        checker.order().signalling(key);
    });
}

int wait(xmp_cond* cond, xmp_mutex* mutex, uint64_t ns, const void* caller) {
    const bool held = unlocking(mutex, Release::wait, caller);
    const int result = unchecked_xmp_cond_wait_for(cond, mutex, ns);
    if (held) {
        locked(mutex, result == EOWNERDEAD ? result : 0);
    }
    if (result == 0) {
        const Order::Key key = key_of(cond);
        on_each([&](Checker& checker) { checker.order().woken(key); });
    }
    return result;
}

int wait(xmp_barrier* barrier, uint64_t ns, const void* caller) {
    const Order::Key key = key_of(barrier);
    std::map<const Checker*, uint64_t> rounds;
    on_each([&](Checker& checker) {
        checker.release(Release::arrival, stack_from(caller));
        rounds[&checker] = checker.order().arriving(key);
    });
    const int result = unchecked_xmp_barrier_wait_for(barrier, ns);
    on_each([&](Checker& checker) {
        if (result == 0 || result == XMP_BARRIER_SERIAL) {
            const auto* state = reinterpret_cast<const core::BarrierState*>(barrier);
            checker.order().passed(key, rounds[&checker], state->count);
        } else {
            checker.order().gave_up(key, rounds[&checker]);
        }
    });
    return result;
}

// Initialising an object writes its lines back, with whatever the program stored there.
template <class Object>
int initialised(const Object* object, int result, const void* caller) {
    if (result == 0) {
        on_range(&Checker::write_back, object, sizeof *object, caller);
    }
    return result;
}

}  // namespace

int xmp_segment_open(xmp_segment** out, const char* name, const xmp_segment_options* options) {
    if (!instrumented) {
        give_up(
            "no code of this program is instrumented; compile it with the flags of "
            "`pkg-config --cflags liblibxmp-check`, and without -save-temps");
    }
    xmp_segment_options own{};
    const int refusal = os::catching([&] {
        own = os::checked_options(options);
        return 0;
    });
    own.struct_size = sizeof own;
    if (leaves_cache_open(own)) {
        own.cache = XMP_CACHE_WRITEBACK;
    }
    const int result = unchecked_xmp_segment_open(out, name, refusal == 0 ? &own : options);
    if (result == 0) {
        opened(*out);
    }
    return result;
}

int xmp_segment_close(xmp_segment* segment) {
    closing(segment, XMP_CALLER);
    return unchecked_xmp_segment_close(segment);
}

int xmp_segment_data(xmp_segment* segment, const char* name, size_t size, void** out) {
    const int result = unchecked_xmp_segment_data(segment, name, size, out);
    if (result == 0) {
        named(*out, size, name);
    }
    return result;
}

int xmp_mutex_init(xmp_mutex* mutex, xmp_segment* segment) {
    return initialised(mutex, unchecked_xmp_mutex_init(mutex, segment), XMP_CALLER);
}

int xmp_barrier_init(xmp_barrier* barrier, xmp_segment* segment, unsigned count) {
    return initialised(barrier, unchecked_xmp_barrier_init(barrier, segment, count), XMP_CALLER);
}

int xmp_cond_init(xmp_cond* cond, xmp_segment* segment) {
    return initialised(cond, unchecked_xmp_cond_init(cond, segment), XMP_CALLER);
}

int xmp_mutex_lock(xmp_mutex* mutex) {
    return locked(mutex, unchecked_xmp_mutex_lock(mutex));
}

int xmp_mutex_trylock(xmp_mutex* mutex) {
    return locked(mutex, unchecked_xmp_mutex_trylock(mutex));
}

int xmp_mutex_lock_for(xmp_mutex* mutex, uint64_t ns) {
    return locked(mutex, unchecked_xmp_mutex_lock_for(mutex, ns));
}

int xmp_mutex_unlock(xmp_mutex* mutex) {
    unlocking(mutex, Release::unlock, XMP_CALLER);
    return unchecked_xmp_mutex_unlock(mutex);
}

int xmp_mutex_lock_data(xmp_mutex* mutex, const void* data, size_t size) {
    const int result = locked(mutex, unchecked_xmp_mutex_lock_data(mutex, data, size));
    if (holds(result)) {
        on_range(&Checker::invalidate, data, size, XMP_CALLER);
    }
    return result;
}

int xmp_mutex_unlock_data(xmp_mutex* mutex, const void* data, size_t size) {
    on_range(&Checker::write_back, data, size, XMP_CALLER);
    unlocking(mutex, Release::unlock, XMP_CALLER);
    return unchecked_xmp_mutex_unlock_data(mutex, data, size);
}

int xmp_barrier_wait(xmp_barrier* barrier) {
    return wait(barrier, XMP_FOREVER, XMP_CALLER);
}

int xmp_barrier_wait_for(xmp_barrier* barrier, uint64_t ns) {
    return wait(barrier, ns, XMP_CALLER);
}

int xmp_cond_wait(xmp_cond* cond, xmp_mutex* mutex) {
    return wait(cond, mutex, XMP_FOREVER, XMP_CALLER);
}

int xmp_cond_wait_for(xmp_cond* cond, xmp_mutex* mutex, uint64_t ns) {
    return wait(cond, mutex, ns, XMP_CALLER);
}

int xmp_cond_signal(xmp_cond* cond) {
    signalling(cond, XMP_CALLER);
    return unchecked_xmp_cond_signal(cond);
}

int xmp_cond_broadcast(xmp_cond* cond) {
    signalling(cond, XMP_CALLER);
    return unchecked_xmp_cond_broadcast(cond);
}

void xmp_cache_writeback(const void* address, size_t size) {
    on_range(&Checker::write_back, address, size, XMP_CALLER);
    unchecked_xmp_cache_writeback(address, size);
}

void xmp_cache_invalidate(const void* address, size_t size) {
    unchecked_xmp_cache_invalidate(address, size);
    on_range(&Checker::invalidate, address, size, XMP_CALLER);
}
