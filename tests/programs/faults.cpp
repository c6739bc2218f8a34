// Bugs for xmp_stress to find. The linker's --wrap puts these between it and the library, and
// $FAULT picks one.
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <cstdlib>
#include <string_view>

#include <xmp/xmp.h>

int real_lock(xmp_mutex*) __asm__("__real_xmp_mutex_lock");
int real_unlock(xmp_mutex*) __asm__("__real_xmp_mutex_unlock");
void real_invalidate(const void*, size_t) __asm__("__real_xmp_cache_invalidate");
int real_wait(xmp_barrier*) __asm__("__real_xmp_barrier_wait");
int real_take(xmp_semaphore*, uint64_t) __asm__("__real_xmp_semaphore_wait_for");

int faulty_lock(xmp_mutex*) __asm__("__wrap_xmp_mutex_lock");
int faulty_unlock(xmp_mutex*) __asm__("__wrap_xmp_mutex_unlock");
void faulty_invalidate(const void*, size_t) __asm__("__wrap_xmp_cache_invalidate");
int faulty_wait(xmp_barrier*) __asm__("__wrap_xmp_barrier_wait");
int faulty_take(xmp_semaphore*, uint64_t) __asm__("__wrap_xmp_semaphore_wait_for");

namespace {

constexpr uint64_t no_incarnation = 0;
xmp_inline_core no_core{UINT64_MAX / 2, &no_incarnation, nullptr, 0, 0, 0};

bool fault_is(std::string_view name) {
    static const char* const chosen = std::getenv("FAULT");
    return chosen != nullptr && name == chosen;
}

}  // namespace

// Its key matches nothing, so the inlined paths make their calls.
__thread xmp_inline_core* faulty_core __asm__("__wrap_xmp_inline_current") = &no_core;

int faulty_lock(xmp_mutex* mutex) {
    if (fault_is("robbery")) {
        const int result = xmp_mutex_lock_for(mutex, 0);
        return result == ETIMEDOUT ? 0 : result;
    }
    const int result = real_lock(mutex);
    if (result == EOWNERDEAD && fault_is("silent death")) {
        return xmp_mutex_consistent(mutex);
    }
    return result;
}

int faulty_unlock(xmp_mutex* mutex) {
    while (fault_is("stuck unlock")) {
        pause();
    }
    return real_unlock(mutex);
}

void faulty_invalidate(const void* address, size_t size) {
    if (!fault_is("no invalidate")) {
        real_invalidate(address, size);
    }
}

int faulty_wait(xmp_barrier* barrier) {
    if (fault_is("open barrier")) {
        return 0;
    }
    const int result = real_wait(barrier);
    return result == 0 && fault_is("extra serial") ? XMP_BARRIER_SERIAL : result;
}

// Each process's first wait sleeps until the library would look for deaths.
int faulty_take(xmp_semaphore* semaphore, uint64_t ns) {
    static std::atomic_flag slept;
    if (fault_is("lost wake-up") && !slept.test_and_set()) {
        const char* look = std::getenv("XMP_TEST_LOOK_MS");
        usleep(static_cast<useconds_t>(look != nullptr ? std::atoi(look) : 45) * 1000);
    }
    return real_take(semaphore, ns);
}
