// The annotations that libraries add when they see ThreadSanitizer's instrumentation. The checker
// follows the real atomics and locks that they describe, so they only have to link.

// NOLINTBEGIN(bugprone-reserved-identifier)
extern "C" {

// No annotation's arguments are read, and 0 serves as every result.
void* __tsan_acquire() {
    return nullptr;
}

#define IGNORED(name) [[gnu::alias("__tsan_acquire")]] void* name();

IGNORED(__tsan_release)
IGNORED(__tsan_mutex_create)
IGNORED(__tsan_mutex_destroy)
IGNORED(__tsan_mutex_pre_lock)
IGNORED(__tsan_mutex_post_lock)
IGNORED(__tsan_mutex_pre_unlock)
IGNORED(__tsan_mutex_post_unlock)
IGNORED(__tsan_mutex_pre_signal)
IGNORED(__tsan_mutex_post_signal)
IGNORED(__tsan_mutex_pre_divert)
IGNORED(__tsan_mutex_post_divert)
IGNORED(__tsan_external_register_tag)
IGNORED(__tsan_external_register_header)
IGNORED(__tsan_external_assign_tag)
IGNORED(__tsan_external_read)
IGNORED(__tsan_external_write)
IGNORED(__tsan_get_current_fiber)
IGNORED(__tsan_create_fiber)
IGNORED(__tsan_destroy_fiber)
IGNORED(__tsan_switch_to_fiber)
IGNORED(__tsan_set_fiber_name)
IGNORED(__tsan_flush_memory)
IGNORED(__tsan_ignore_thread_begin)
IGNORED(__tsan_ignore_thread_end)

IGNORED(AnnotateHappensBefore)
IGNORED(AnnotateHappensAfter)
IGNORED(AnnotateBenignRace)
IGNORED(AnnotateBenignRaceSized)
IGNORED(AnnotateIgnoreReadsBegin)
IGNORED(AnnotateIgnoreReadsEnd)
IGNORED(AnnotateIgnoreWritesBegin)
IGNORED(AnnotateIgnoreWritesEnd)
IGNORED(AnnotateRWLockCreate)
IGNORED(AnnotateRWLockCreateStatic)
IGNORED(AnnotateRWLockDestroy)
IGNORED(AnnotateRWLockAcquired)
IGNORED(AnnotateRWLockReleased)
IGNORED(AnnotateEnableRaceDetection)
IGNORED(AnnotateThreadName)
IGNORED(AnnotateNewMemory)

// Under their own names, these would make linux/system/sanitizer.hpp take the checker for the real
// ThreadSanitizer.
IGNORED(__wrap_AnnotateIgnoreSyncBegin)
IGNORED(__wrap_AnnotateIgnoreSyncEnd)

}  // extern "C"
// NOLINTEND(bugprone-reserved-identifier)
