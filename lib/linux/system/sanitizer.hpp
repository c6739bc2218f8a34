// ThreadSanitizer's annotations. They are null unless the program is built with it. The library is
// not instrumented, but the sanitizer sees its calls to the C library.
#pragma once

// NOLINTBEGIN(bugprone-reserved-identifier)
extern "C" {
[[gnu::weak]] void __tsan_acquire(void* address);
[[gnu::weak]] void __tsan_release(void* address);
[[gnu::weak]] void __tsan_mutex_pre_lock(void* mutex, unsigned flags);
[[gnu::weak]] void __tsan_mutex_post_lock(void* mutex, unsigned flags, int recursion);
[[gnu::weak]] int __tsan_mutex_pre_unlock(void* mutex, unsigned flags);
[[gnu::weak]] void __tsan_mutex_post_unlock(void* mutex, unsigned flags);
[[gnu::weak]] void AnnotateIgnoreReadsBegin(const char* file, int line);
[[gnu::weak]] void AnnotateIgnoreReadsEnd(const char* file, int line);
[[gnu::weak]] void AnnotateIgnoreSyncBegin(const char* file, int line);
[[gnu::weak]] void AnnotateIgnoreSyncEnd(const char* file, int line);
}
// NOLINTEND(bugprone-reserved-identifier)

namespace xmp::os::sanitizer {

inline bool present() {
    return AnnotateIgnoreSyncBegin != nullptr && __tsan_mutex_pre_lock != nullptr;
}

inline void acquire(const void* address) {
    if (present()) {
        __tsan_acquire(const_cast<void*>(address));
    }
}

inline void release(const void* address) {
    if (present()) {
        __tsan_release(const_cast<void*>(address));
    }
}

// Between these it sees no access, read or write, and no order. The library's own locks would
// otherwise order the program's threads, and hide their races.
inline void look_away() {
    if (present()) {
        AnnotateIgnoreReadsBegin(__FILE__, __LINE__);
        AnnotateIgnoreSyncBegin(__FILE__, __LINE__);
    }
}

inline void look_again() {
    if (present()) {
        AnnotateIgnoreSyncEnd(__FILE__, __LINE__);
        AnnotateIgnoreReadsEnd(__FILE__, __LINE__);
    }
}

// It aborts when a thread holds more than 64 pthread mutexes. So it is told that a mutex which is
// held for life is free, until just before the real unlock.
inline void pretend_unlocked(void* mutex) {
    if (present()) {
        __tsan_mutex_pre_unlock(mutex, 0);
        __tsan_mutex_post_unlock(mutex, 0);
    }
}

inline void pretend_locked(void* mutex) {
    constexpr unsigned try_lock = 1U << 4;
    if (present()) {
        __tsan_mutex_pre_lock(mutex, try_lock);
        __tsan_mutex_post_lock(mutex, try_lock, 0);
    }
}

}  // namespace xmp::os::sanitizer
