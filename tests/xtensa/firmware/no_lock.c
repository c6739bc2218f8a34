/* The control: linked in place of the mutex, it lets every core in. The cache operations stay. */
#include <xmp/xmp.h>

/* NOLINTBEGIN(bugprone-reserved-identifier): these are the names that the linker's --wrap uses. */

int __wrap_xmp_mutex_trylock(xmp_mutex* mutex) {
    (void)mutex;
    return 0;
}

int __wrap_xmp_mutex_unlock(xmp_mutex* mutex) {
    (void)mutex;
    return 0;
}

int __wrap_xmp_mutex_lock_data(xmp_mutex* mutex, const void* data, size_t size) {
    (void)mutex;
    xmp_cache_invalidate(data, size);
    return 0;
}

int __wrap_xmp_mutex_unlock_data(xmp_mutex* mutex, const void* data, size_t size) {
    (void)mutex;
    xmp_cache_writeback(data, size);
    return 0;
}

/* Each core believes that it is the owner, so that only the count can fail. */
int __wrap_xmp_mutex_owner(const xmp_mutex* mutex) {
    (void)mutex;
    return xmp_port_core_id();
}

/* NOLINTEND(bugprone-reserved-identifier) */
