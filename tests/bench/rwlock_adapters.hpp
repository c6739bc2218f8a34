// One small adapter for each reader-writer lock.
#pragma once

#include "adapters.hpp"

namespace bench {

struct OurRwLock {
    static constexpr const char* name = "libxmp";
    explicit OurRwLock(xmp::segment& segment) { xmp_rwlock_init(&lock, segment.native_handle()); }
    void read() { xmp_rwlock_rdlock(&lock); }
    void write() { xmp_rwlock_wrlock(&lock); }
    int try_read() { return xmp_rwlock_tryrdlock(&lock); }
    int try_write() { return xmp_rwlock_trywrlock(&lock); }
    void unlock() { xmp_rwlock_unlock(&lock); }
    xmp_rwlock lock;
};

struct GlibcRwLock {
    static constexpr const char* name = "glibc";
    explicit GlibcRwLock(xmp::segment&) {
        pthread_rwlockattr_t attributes;
        pthread_rwlockattr_init(&attributes);
        pthread_rwlockattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
        pthread_rwlock_init(&lock, &attributes);
    }
    void read() { pthread_rwlock_rdlock(&lock); }
    void write() { pthread_rwlock_wrlock(&lock); }
    int try_read() { return pthread_rwlock_tryrdlock(&lock); }
    int try_write() { return pthread_rwlock_trywrlock(&lock); }
    void unlock() { pthread_rwlock_unlock(&lock); }
    pthread_rwlock_t lock;
};

}  // namespace bench
