/* libxmp: transactions, locks, barriers, semaphores and queues for processes that share memory.
 *
 * This header is the reference manual. It is C99 and C++.
 *
 * THREADS. Locks belong to threads. The interface calls a thread that uses a segment a "core",
 * because in firmware it is one; there, read "core" for "thread" below. A thread gets a core id,
 * from 0 to the segment's max_cores - 1, when it first uses the segment. It keeps the id until it
 * ends or its process closes the segment, and another thread may then get the same id.
 *
 * DEATH. A thread "dies" when it ends in any way: by return, exit, exec, crash or kill. Most deaths
 * are noticed at once. However a process ends, its death is noticed within a second, even if its
 * memory was damaged or freed first; docs/recovery.md has the delays, and the few settings in which
 * it can be missed. A living thread is never taken for dead.
 *
 * FORK. A child keeps its parent's segments open, but holds none of the parent's locks, has joined
 * no barrier, and gets an id of its own. The same goes for a child of _Fork(), or of clone()
 * without CLONE_VM, which may use the library if its parent had only one thread. Fork handlers may
 * call the library, unless they were registered before it was loaded.
 *
 * RESULTS. A call that can fail returns 0 or a positive errno value, and leaves a sentence for
 * xmp_last_error(). Any call that takes a segment or an object may also return
 *
 *   EINVAL   it is null, misaligned or uninitialised, or its segment is not open in this process;
 *   EAGAIN   the caller needs a core id and all are taken;
 *   ENOTSUP  nothing could report this process's death (see XMP_SEGMENT_ALLOW_NO_RECOVERY);
 *   ESTALE   the caller needs a core id and the segment has ended (see xmp_segment_open_fd());
 *   EBADMSG  a reader-writer lock, pool, queue, arena or map holds an impossible value;
 *   ENOMEM   the process is out of memory.
 *
 * TIME. Timeouts are nanoseconds on the monotonic clock. 0 tries once; XMP_FOREVER has no limit.
 *
 * DESCRIPTORS. The library keeps a file descriptor for each open segment, or two on overlayfs. The
 * program may close them and reuse their numbers.
 *
 * SIGNALS. No call returns EINTR or is a cancellation point. A signal handler may post a plain
 * semaphore, and may make no other call.
 *
 * INLINING. An optimised program has the uncontended paths of xmp_mutex_lock(), xmp_mutex_unlock(),
 * xmp_rwlock_rdlock() and xmp_rwlock_unlock() inlined. Code for a shared object does
 * not. Define XMP_NO_INLINE to turn that off: if you replace or wrap those functions, or if a
 * function of yours may resume on another thread, as a fibre does.
 *
 * ORDER. "Acquires" and "releases" are meant as in C11. Where caches are not coherent they order
 * accesses but move no data: see "Caches" below.
 */
#ifndef LIBXMP_XMP_H
#define LIBXMP_XMP_H

#include <stddef.h>
#include <stdint.h>

#include <xmp/config.h>

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Version ---- */

/* This header's version as one number: 1.2.3 is 10203. */
#define XMP_LIBRARY_VERSION                                                \
    (XMP_LIBRARY_VERSION_MAJOR * 10000 + XMP_LIBRARY_VERSION_MINOR * 100 + \
     XMP_LIBRARY_VERSION_PATCH)

/* The version of the library that is running, in the same form. */
unsigned xmp_library_version(void);

/* ---- Types ---- */

#define XMP_FOREVER UINT64_MAX

/* Aligns a type or a member to a cache line. */
#define XMP_LINE_ALIGNED __attribute__((aligned(XMP_CACHE_LINE)))

/* A process's handle on a segment. */
typedef struct xmp_segment xmp_segment;

/* Shared objects fill whole cache lines, hold no pointers, and have the same layout in 32- and
 * 64-bit processes. Do not copy one. You may reuse an object's memory once no call on it is in
 * progress. For a mutex, that is as soon as its last user has unlocked it. For a barrier or a
 * condition, it is when its destroy call has returned 0. */
typedef struct XMP_LINE_ALIGNED xmp_mutex {
    uint32_t opaque[2 * XMP_CACHE_LINE / 4];
} xmp_mutex;

typedef struct XMP_LINE_ALIGNED xmp_barrier {
    /* NOLINTNEXTLINE(bugprone-branch-clone): the two are equal only with 64-byte lines */
    uint32_t opaque[((XMP_CACHE_LINE < 64 ? 64 : XMP_CACHE_LINE) + XMP_CACHE_LINE) / 4];
} xmp_barrier;

typedef struct XMP_LINE_ALIGNED xmp_cond {
    uint32_t opaque[XMP_CACHE_LINE / 4];
} xmp_cond;

/* The most threads that can hold one reader-writer lock for reading, or hold permits of one pool,
 * at the same time. Any further threads wait, and are served in turn. */
#define XMP_HOLDERS_MAX 256

typedef struct XMP_LINE_ALIGNED xmp_rwlock {
    uint32_t opaque[XMP_CACHE_LINE + 2 * XMP_HOLDERS_MAX];
} xmp_rwlock;

typedef struct XMP_LINE_ALIGNED xmp_semaphore {
    uint32_t opaque[XMP_CACHE_LINE + 2 * XMP_HOLDERS_MAX];
} xmp_semaphore;

/* A queue's size depends on its capacity and its message size: see XMP_QUEUE_SIZE. */
typedef struct xmp_queue xmp_queue;

#if !XMP_FIRMWARE

/* One sentence on this thread's last failed call and its cause; "" if none has failed. The text
 * lasts until the thread's next failure. */
const char* xmp_last_error(void);

/* The process whose death gave this thread its last EOWNERDEAD, as a pid in that process's own PID
 * namespace. -1 if there was none, or if the segment no longer remembers it. */
int xmp_last_dead_pid(void);

/* For guards. A child inherits its parent's guards but not its locks, so there a guard's unlock
 * fails. This call then tells that from misuse. It returns 1 once for each hold of a mutex or
 * a reader-writer lock that the calling thread had when it forked, and otherwise 0. */
int xmp_drop_inherited_hold(void);

/* ---- Segments ---- */

#define XMP_NAME_MAX 255          /* bytes in the name of a segment or an object */
#define XMP_CORES_MAX 16384       /* the largest max_cores */
#define XMP_SIZE_MAX (1ULL << 40) /* the largest size */

/* Flags. */
#define XMP_SEGMENT_CREATE_ONLY 1U      /* EEXIST if the segment exists */
#define XMP_SEGMENT_OPEN_ONLY 2U        /* ENOENT if it does not */
#define XMP_SEGMENT_ALLOW_OTHER_USER 4U /* trust a segment that another user created */
/* Open the segment even on a system with neither a robust futex list nor /proc. If this process
 * then crashes, the others may never notice. */
#define XMP_SEGMENT_ALLOW_NO_RECOVERY 8U
/* For the creator: the segment lasts while some process has it open, and the last close removes it.
 * If all its users died instead, the next open starts afresh, with zeroed data. */
#define XMP_SEGMENT_TEMPORARY 16U

/* Backends: how a word of shared memory is read and written. */
#define XMP_BACKEND_NATIVE 1U /* the host's atomics */
#define XMP_BACKEND_S32C1I 2U /* emulated Xtensa instructions, with seeded spurious failures */

/* Cache modes. The last two give each process a simulated private cache and imply S32C1I. */
#define XMP_CACHE_COHERENT 1U
#define XMP_CACHE_WRITEBACK 2U
#define XMP_CACHE_WRITETHROUGH 3U

/* Start from XMP_SEGMENT_OPTIONS_INIT. A field left 0 takes its default. Except for `flags`, the
 * fields matter only to the process that creates the segment; later ones get its settings. Set-uid
 * and set-gid programs ignore the environment variables. */
typedef struct xmp_segment_options {
    uint32_t struct_size; /* sizeof(xmp_segment_options), so that the struct can grow */
    uint32_t flags;       /* XMP_SEGMENT_* */
    uint64_t size;        /* bytes for objects and data; default 1 MiB */
    uint32_t max_cores;   /* default 1024 */
    uint32_t mode;        /* permission bits, not masked by the umask; default 0600 */
    uint32_t backend;     /* default: $XMP_BACKEND (native, s32c1i), else native */
    uint32_t cache; /* default: $XMP_CACHE (coherent, writeback, writethrough), else coherent */
    uint64_t seed;  /* for the emulation and the simulator; default: $XMP_SEED, else 0 */
} xmp_segment_options;

#define XMP_SEGMENT_OPTIONS_INIT \
    { sizeof(xmp_segment_options), 0, 0, 0, 0, 0, 0, 0 }

/* Opens the segment of shm_open("/name"), creating it if need be. "name" and "/name" are the same.
 * `options` may be NULL. Any number of processes may race here; if a creator is killed, the next
 * opener finishes its work. All memory is reserved now, so no later access raises SIGBUS, unless
 * the file's blocks are copied on writing: see docs/segments.md. Opening a
 * segment that the process has open gives the same handle again; close it once for each open.
 *
 *   EINVAL        the name is empty or path-like; an option or a variable has an unknown value;
 *                 the native backend was asked for with a simulated cache
 *   ENAMETOOLONG  the name has more than XMP_NAME_MAX bytes
 *   ERANGE        max_cores is over XMP_CORES_MAX
 *   EOVERFLOW     size is over XMP_SIZE_MAX, or does not fit this process's address space
 *   E2BIG         the options set a field that this library does not know
 *   EEXIST, ENOENT  see the flags
 *   ENOSPC        the file system is too full
 *   EACCES        the mode forbids it, or another user created it
 *   EPROTO        it is not a libxmp segment, or has a newer format or another line size
 *   EBADMSG       it is damaged or truncated
 *   ENOTUNIQ      it is a copy of a segment that this process has open (or, once in 2^29 pairs,
 *                 has drawn the same random key)
 *   EBUSY         a program's own lockf(), fcntl() or flock() lock has been in the way for a second
 *
 * A segment that is refused is left untouched. This call may have to wait for the segment's
 * creator, or take time to reserve memory. Meanwhile another thread of the process blocks if it
 * forks, ends, or uses a segment for the first time. */
int xmp_segment_open(xmp_segment** out, const char* name, const xmp_segment_options* options);

/* The same for a memfd, or any regular file that is open for reading and writing. An empty file
 * becomes a segment, and keeps its permissions unless `mode` is set. The caller keeps `fd` and may
 * close it, and any number of processes may share its open file description. After a reboot, and
 * in a copy of the file, every earlier user counts as dead. The file's owner is not checked.
 *
 *   EBADF   `fd` is not open
 *   EINVAL  it is no regular file, is open with O_APPEND, or is of huge pages
 *   EACCES  it is not open for both reading and writing
 *   EPROTO  the file is neither empty nor a libxmp segment
 *   ENOTSUP it is on NFS or SMB; or it is empty and on btrfs, before Linux 6.17
 *   ESTALE  it was removed as unused after `fd` was opened; open its path again
 *
 * On overlayfs a process counts as a user only while it has the library's descriptors, or a thread
 * with a core id. If it has neither, its segment may end as unused, and calls then give ESTALE. */
int xmp_segment_open_fd(xmp_segment** out, int fd, const xmp_segment_options* options);

/* Undoes one open. At a process's last close, all its threads leave their barriers, and any lock
 * that they still hold passes on as if they had died. So no other thread may be inside a call or a
 * critical section at that time; what it stores in the segment afterwards is seen by nobody. If
 * other threads have used the segment, their ids stay taken and it stays mapped until each of them
 * ends, or opens, closes or first uses a segment. The segment itself lasts until it is unlinked,
 * unless it is temporary.
 *
 * A close during exit(), as by a static object's destructor, counts as a death. It breaks the
 * barriers that the process has joined. If another thread that has used the segment is still alive,
 * that close does nothing: all holds pass on when the process has ended, and a temporary segment's
 * file stays until the next open. */
int xmp_segment_close(xmp_segment* segment);

/* Removes the name. Processes that have the segment open keep using it. ENOENT if there is none;
 * EPROTO if the name belongs to something that is not a libxmp segment. */
int xmp_segment_unlink(const char* name);

/* The same, but EBUSY while any process has the segment open. It is safe against a racing open: two
 * processes that have a name open never have different segments, unless the name was removed by
 * some other means. */
int xmp_segment_unlink_unused(const char* name);

/* Returns 1 while the segment's name, or its file's path, still leads to it. Returns 0 if the name
 * has been removed, so that a process that opens it gets another segment, and 0 for a memfd. */
int xmp_segment_linked(xmp_segment* segment);

/* Gives the settings that the segment was created with. Set out->struct_size first. */
int xmp_segment_get_options(xmp_segment* segment, xmp_segment_options* out);

/* The caller's core id, or -1 if it cannot have one. */
int xmp_core_id(xmp_segment* segment);

/* 1 if a living thread has this id, 0 if none has, and -1 if the segment has no such id. Ids are
 * reused, so 1 may be about a later thread than the one that you mean. */
int xmp_core_alive(xmp_segment* segment, int core);

/* ---- Objects by name ----
 *
 * Each call finds the object or creates it, ready for use. Any number of processes may race to do
 * so, and any may be killed on the way. Objects of all kinds share one set of names, which follow
 * the rules for segment names but take no leading slash. An object lasts as long as its segment. A
 * pointer to it is valid until the process closes the segment.
 *
 *   EINVAL, ENAMETOOLONG  the name is bad; a size, count or capacity is 0; a flag is unknown
 *   EEXIST     the name is in use for another kind, size, count, capacity or flags
 *   ERANGE     a number is over its XMP_*_MAX, or a count is over the segment's max_cores
 *   EOVERFLOW  the size is over XMP_SIZE_MAX
 *   ENOSPC     the segment is full
 *   EBADMSG    its directory is damaged
 */
int xmp_segment_mutex(xmp_segment* segment, const char* name, xmp_mutex** out);
int xmp_segment_barrier(xmp_segment* segment, const char* name, unsigned count, xmp_barrier** out);
int xmp_segment_cond(xmp_segment* segment, const char* name, xmp_cond** out);
int xmp_segment_recursive_mutex(xmp_segment* segment, const char* name, xmp_mutex** out);
int xmp_segment_rwlock(xmp_segment* segment, const char* name, xmp_rwlock** out);
int xmp_segment_queue(xmp_segment* segment, const char* name, unsigned capacity,
                      size_t message_size, xmp_queue** out);

/* Finds a queue, whatever its capacity and message size. ENOENT if nobody has made it. */
int xmp_segment_find_queue(xmp_segment* segment, const char* name, xmp_queue** out);

/* `value` matters only to the caller that creates the semaphore. */
int xmp_segment_semaphore(xmp_segment* segment, const char* name, unsigned value, unsigned flags,
                          xmp_semaphore** out);

/* Data starts zeroed, on cache lines of its own. */
int xmp_segment_data(xmp_segment* segment, const char* name, size_t size, void** out);

/* The same at an address of your choice, such as a chip's shared RAM or a section of its firmware.
 * The range must be whole pages, and the data takes one page more. If the range is mapped already,
 * the data replaces it, and takes its bytes unless somebody has stored to the data. Forked children
 * keep it. EADDRINUSE if only a part of the range is free. */
int xmp_segment_data_at(xmp_segment* segment, const char* name, void* address, size_t size);

/* Makes a section fill whole pages, and declares its bounds, __start_NAME and __stop_NAME. Use it
 * outside any function, in the last source that is linked. */
#define XMP_WHOLE_PAGES(section)                       \
    __asm__(".pushsection " #section                   \
            ",\"aw\"\n.subsection 99\n.balign 65536\n" \
            ".popsection");                            \
    extern char __start_##section[], __stop_##section[]

#endif /* !XMP_FIRMWARE */

/* ---- Embedded objects ----
 *
 * An object may lie in any memory that the segment's processes share, aligned to a cache line. One
 * thread initialises it, and writes it back, before any other uses it. Firmware has no segments and
 * passes NULL. */
int xmp_mutex_init(xmp_mutex* mutex, xmp_segment* segment);
int xmp_mutex_init_recursive(xmp_mutex* mutex, xmp_segment* segment);
int xmp_rwlock_init(xmp_rwlock* lock, xmp_segment* segment);

/* EINVAL if a count, capacity or size is 0, or a flag is unknown; ERANGE if a number is over its
 * XMP_*_MAX, or a count is over the segment's max_cores. */
int xmp_barrier_init(xmp_barrier* barrier, xmp_segment* segment, unsigned count);
int xmp_semaphore_init(xmp_semaphore* semaphore, xmp_segment* segment, unsigned value,
                       unsigned flags);
int xmp_queue_init(xmp_queue* queue, xmp_segment* segment, unsigned capacity, size_t message_size);

/* The bytes that xmp_queue_init() needs at `queue`. */
#define XMP_QUEUE_SIZE(capacity, message_size)                                 \
    (XMP_WHOLE_LINES((capacity)*UINT64_C(24)) + UINT64_C(9) * XMP_CACHE_LINE + \
     (capacity)*XMP_WHOLE_LINES(message_size))
#define XMP_WHOLE_LINES(size) \
    (((size) + UINT64_C(0) + XMP_CACHE_LINE - 1) / XMP_CACHE_LINE * XMP_CACHE_LINE)

/* ---- Mutex ----
 *
 *   the mutex is...      lock         trylock      lock_for            unlock
 *   free                 0            0            0                   EPERM
 *   the caller's         EDEADLK      EBUSY        EDEADLK             0
 *   another thread's     waits        EBUSY        waits, ETIMEDOUT    EPERM
 *   kept for a waiter    waits        EBUSY        waits, ETIMEDOUT    EPERM
 *   a dead thread's      EOWNERDEAD   EOWNERDEAD   EOWNERDEAD          EPERM
 *   free but unrepaired  EOWNERDEAD   EOWNERDEAD   EOWNERDEAD          EPERM
 *
 * With 0 or EOWNERDEAD the caller holds the mutex. EOWNERDEAD says that the data may be half
 * changed: repair it and call xmp_mutex_consistent(). If you unlock without that, the next locker
 * is told again, so a mutex never becomes unusable. A living owner is never robbed, however slow or
 * stopped.
 *
 * Locking acquires and unlocking releases.
 *
 * The owner of a recursive mutex may lock it again, by any call, and must unlock it as often. Past
 * XMP_HOLDS_MAX holds it gets EAGAIN. Whoever takes it from a dead owner holds it once. A wait on a
 * condition gives up all the caller's holds, and takes as many again.
 *
 * Fairness: at first a running thread may overtake sleeping ones, which keeps the mutex busy. On
 * Linux, once a thread has waited for 2 ms, each other thread gets the mutex at most twice before
 * it does, whichever of these calls they use. Signals make no difference. The 2 ms may grow by any
 * time for which the kernel gives the waiter no processor. A dead waiter holds up nobody. A waiter
 * that is stopped, or stays in a signal handler, is passed over after at most 0.15 s, and gets its
 * place back when it resumes. One that times out after 20 ms or more, and calls again within 20 ms,
 * keeps its place. There is no priority inheritance.
 *
 * If many threads lock in a tight loop, serving them strictly in turn would be very slow. So a
 * thread in such a loop, which has just had a long wait, may be paused at the end of its unlock,
 * for 0.25 ms for each rival and never for more than 0.1 s. The same goes for unlocking a write
 * lock and for posting a semaphore.
 */
int xmp_mutex_lock(xmp_mutex* mutex);
int xmp_mutex_trylock(xmp_mutex* mutex);
int xmp_mutex_lock_for(xmp_mutex* mutex, uint64_t ns);
int xmp_mutex_unlock(xmp_mutex* mutex);

/* The core id of the living thread that holds the mutex, or -1. Anyone may ask; unless the answer
 * is the caller's own id, it may be out of date on return. */
int xmp_mutex_owner(const xmp_mutex* mutex);

#if !XMP_FIRMWARE
/* Declares the data repaired. EPERM if the caller does not hold the mutex; EINVAL if no repair was
 * due. */
int xmp_mutex_consistent(xmp_mutex* mutex);

/* Unlocks, and the next locker gets EOWNERDEAD as if the caller had died. It is for an owner that
 * cannot finish its change. Of a recursive mutex it gives up one hold. EPERM as for an unlock. */
int xmp_mutex_abandon(xmp_mutex* mutex);
#endif

#define XMP_HOLDS_MAX 16777216

/* ---- Reader-writer lock ----
 *
 *   the lock is...                   rdlock                          wrlock
 *   free                             0                               0
 *   read by the caller               0                               EDEADLK
 *   read by others                   0, unless a writer is waiting   waits
 *   written by the caller            EDEADLK                         EDEADLK
 *   written by another thread        waits                           waits
 *   a dead writer's, or unrepaired   EOWNERDEAD                      EOWNERDEAD
 *
 * The try forms give EBUSY in place of waiting and of EDEADLK. With EOWNERDEAD the caller holds the
 * lock FOR WRITING, whichever way it asked: repair the data and call xmp_rwlock_consistent(), as
 * with a mutex. A dead reader changed nothing, so its hold is released and nobody is told. A dead
 * waiter holds up nobody.
 *
 * A reader may read-lock again, even while a writer waits, and must unlock as often. Past
 * XMP_HOLDS_MAX holds of one lock it gets EAGAIN. A thread may hold any number of locks.
 *
 * On Linux, neither readers nor writers starve. A writer that is waiting for readers to finish
 * keeps new readers out, even while it is stopped. Other waiters take turns as a mutex's do, except
 * that any number of readers may get in between one writer and the next.
 *
 * Locking acquires and unlocking releases, but one reader is not ordered after another. */
int xmp_rwlock_rdlock(xmp_rwlock* lock);
int xmp_rwlock_tryrdlock(xmp_rwlock* lock);
int xmp_rwlock_rdlock_for(xmp_rwlock* lock, uint64_t ns);
int xmp_rwlock_wrlock(xmp_rwlock* lock);
int xmp_rwlock_trywrlock(xmp_rwlock* lock);
int xmp_rwlock_wrlock_for(xmp_rwlock* lock, uint64_t ns);

/* EPERM if the caller holds it in neither way. */
int xmp_rwlock_unlock(xmp_rwlock* lock);

#if !XMP_FIRMWARE
/* EPERM if the caller does not hold it for writing; EINVAL if no repair was due. */
int xmp_rwlock_consistent(xmp_rwlock* lock);

/* As xmp_mutex_abandon(). EPERM if the caller does not hold it for writing. */
int xmp_rwlock_abandon(xmp_rwlock* lock);
#endif

/* ---- Semaphore ----
 *
 * A plain semaphore carries signals: any thread may post, and a permit that has been taken is gone.
 *
 * With XMP_SEMAPHORE_UNDO it guards a pool. The permits that a thread has taken and not posted come
 * back when it dies or closes the segment, exactly once, and nobody is told.
 *
 * Posting releases and a successful wait acquires. On Linux, a thread that has waited for more
 * than 2 ms gets a permit before a newcomer does. */
#define XMP_SEMAPHORE_UNDO 1U
#define XMP_SEMAPHORE_VALUE_MAX 1073741823

/* EOVERFLOW at XMP_SEMAPHORE_VALUE_MAX; in a pool, EPERM if the caller holds no permit. On Linux,
 * posting a plain semaphore needs no core id, and is async-signal-safe except under the checker. */
int xmp_semaphore_post(xmp_semaphore* semaphore);

/* With no permit to spare, trywait gives EBUSY and wait_for gives ETIMEDOUT. */
int xmp_semaphore_wait(xmp_semaphore* semaphore);
int xmp_semaphore_trywait(xmp_semaphore* semaphore);
int xmp_semaphore_wait_for(xmp_semaphore* semaphore, uint64_t ns);

/* The permits that are free, which may be out of date on return; -1 on an error. */
int xmp_semaphore_value(const xmp_semaphore* semaphore);

/* ---- Queue ----
 *
 * It holds up to `capacity` messages of 0 to `message_size` bytes, first in, first out, for any
 * number of senders and receivers. A message whose send has returned is never lost by the queue,
 * and none is seen half written, whoever dies when. The queue does its own write-backs and
 * invalidates. Sending releases, and getting the message acquires. Waiters are served as a
 * semaphore's are.
 *
 * A call takes constant time, however many claims and reservations are out. But after a thread has
 * come or gone, and otherwise four times a second, one call searches them for the dead. So does a
 * receive that finds the queue closed and empty.
 *
 * Nobody waits while another thread copies a message of over 4 KiB (in firmware, 256 bytes). That
 * receive is a claim, and that send is a reservation. In a segment whose max_cores is under 1024, a
 * send is so only once xmp_queue_reserve() has been used in the segment, because of the id that
 * reservations take. It is never so while a process of version 1.1 uses the segment.
 *
 * If a thread is stopped in the middle of a call on a queue or a pool, other threads wait for it. A
 * call with a timeout may then return late, by 0.2 s or by the timeout's length if that is more. */
#define XMP_QUEUE_CAPACITY_MAX 16777216
#define XMP_QUEUE_MESSAGE_MAX 1073741824
#define XMP_QUEUE_ATTEMPTS_MAX 127

/* Waits while the queue is full. EMSGSIZE if the message is too long; EPIPE if it is closed. */
int xmp_queue_send(xmp_queue* queue, const void* message, size_t size);
int xmp_queue_send_for(xmp_queue* queue, const void* message, size_t size, uint64_t ns);

/* Waits as a send does, and lends a place of `message_size` bytes, aligned to a cache line, for the
 * caller to fill where it lies. Its bytes are left over from earlier messages. It takes up one
 * place of the capacity, and holds up no other sender. If the thread dies or closes the segment
 * before it commits, the place is free again and nobody gets its bytes.
 *
 * On Linux, the first reservation in a segment takes one of its core ids for good, so that
 * processes of version 1.1 can go on sharing its queues. EAGAIN if none is free. */
int xmp_queue_reserve(xmp_queue* queue, void** message, uint64_t ns);

/* Sends the first `size` bytes of a reservation. The message's turn in the order is now.
 *
 *   EPERM     the caller has not reserved that place
 *   EMSGSIZE  `size` is over the queue's message size; the caller keeps the place
 *   EPIPE     the queue is closed; the place is free again */
int xmp_queue_commit(xmp_queue* queue, void* message, size_t size);

/* Waits for a message, copies it out and forgets it. `size` may be NULL.
 *
 *   EMSGSIZE    it is longer than `room`; it stays queued, and *size says how long it is
 *   EOWNERDEAD  the caller has the message, but a thread that had claimed it died or abandoned it
 *   EPIPE       the queue is closed, nothing is queued, and no other thread has a claim */
int xmp_queue_receive(xmp_queue* queue, void* buffer, size_t room, size_t* size);
int xmp_queue_receive_for(xmp_queue* queue, void* buffer, size_t room, size_t* size, uint64_t ns);

/* Waits as a receive does, and lends the message in place, aligned to a cache line, until the same
 * thread calls xmp_queue_done(). Meanwhile it takes up one place of the capacity, and holds up no
 * other message. If the thread dies or closes the segment first, the message goes to the next
 * claimer or receiver, before any other, with EOWNERDEAD to say that its work may be partly done.
 * In a segment that has had more than 16 threads at once, other messages may still go first for
 * 0.13 microseconds for each of those threads. */
int xmp_queue_claim(xmp_queue* queue, const void** message, size_t* size, uint64_t ns);

/* EPERM if the caller has not claimed that message. */
int xmp_queue_done(xmp_queue* queue, const void* message);

/* Does to a claim or a reservation what the caller's death would. EPERM if it has no such loan. */
int xmp_queue_abandon(xmp_queue* queue, const void* message);

/* How often a message that the caller has claimed has been handed out, from 1; otherwise -1. The
 * count survives deaths, and stops at XMP_QUEUE_ATTEMPTS_MAX. */
int xmp_queue_attempts(xmp_queue* queue, const void* message);

/* Closes the queue for good; closing it again is no error. Sends, reserves and commits then give
 * EPIPE, and those that are waiting wake. Receivers still get what is queued, and then wait for
 * other threads' claims, which may yet come back. A receiver that waits so while it has a claim of
 * its own may return one look interval late (docs/recovery.md), and two such receivers wait for
 * each other. */
int xmp_queue_close(xmp_queue* queue);

typedef struct xmp_queue_info {
    uint64_t capacity;
    uint64_t message_size;
    uint64_t queued; /* with the messages that have come back from claimers */
    uint64_t claimed;
    uint64_t reserved;
    uint64_t closed; /* 0 or 1 */
} xmp_queue_info;

/* The counts are those of one moment. Pass sizeof *out as `size`, so that the struct can grow. */
int xmp_queue_get_info(xmp_queue* queue, xmp_queue_info* out, size_t size);

#if !XMP_FIRMWARE

/* ---- Waiting in an event loop ----
 *
 * A watch has a descriptor for poll(), epoll, Asio or Qt. While the watch is armed, the descriptor
 * becomes readable when a call with timeout 0, by the thread that armed it, would not have to wait.
 * That includes a dead claimer's message and a closed queue. It may do so in vain, as when another
 * thread is quicker. It then stays readable until the watch is armed again:
 *
 *     when xmp_watch_fd(watch) is readable:
 *         receive with timeout 0, once or until ETIMEDOUT
 *         xmp_watch_arm(watch)
 *
 * A watch takes nothing, so one that is ignored delays nobody. Each has a thread of the library's,
 * which blocks all signals and needs no core id. One thread at a time may use a watch.
 *
 * In a forked child the same number is a descriptor of the child's own. It is readable, and the
 * next arming starts the child's watch. A child of _Fork() gets it only at that arming. When the
 * process closes the segment, the descriptor becomes readable and arming gives EINVAL. */
typedef struct xmp_watch xmp_watch;

#define XMP_CAN_RECEIVE 1U
#define XMP_CAN_SEND 2U

/* A new watch is armed. `event` is one of the two above, or else EINVAL. EMFILE, ENFILE or EAGAIN
 * if the system gives no descriptor or no thread. */
int xmp_queue_watch(xmp_queue* queue, unsigned event, xmp_watch** out);
int xmp_semaphore_watch(xmp_semaphore* semaphore, xmp_watch** out);

/* Always poll it for reading, and never read or close it. It is closed on exec. -1 for NULL. */
int xmp_watch_fd(const xmp_watch* watch);

/* Clears the descriptor, and starts to watch again. */
int xmp_watch_arm(xmp_watch* watch);

/* Closes the descriptor and frees the watch. Do that before you reuse the object's memory. */
int xmp_watch_close(xmp_watch* watch);

#endif /* !XMP_FIRMWARE */

/* ---- Barrier ---- */

#define XMP_BARRIER_SERIAL (-1)
#define XMP_BARRIER_COUNT_MAX 4096

/* Waits until `count` threads have arrived, then returns XMP_BARRIER_SERIAL to one of them and 0 to
 * the rest. The barrier is at once ready for the next round. Arriving releases and returning
 * acquires, so each thread sees what all of them did before they arrived.
 *
 *   ETIMEDOUT   the time ran out, and the caller no longer counts as having arrived
 *   EOWNERDEAD  the barrier is broken (see below) */
int xmp_barrier_wait(xmp_barrier* barrier);
int xmp_barrier_wait_for(xmp_barrier* barrier, uint64_t ns);

#if !XMP_FIRMWARE

/* Any thread may wait at a barrier, but the barrier notices only the death of a member: a thread
 * that has joined it and not left. That death breaks the barrier, so that present and later waits
 * return EOWNERDEAD until it is reset. Joining does not change the count, and joining twice is the
 * same as joining once. If a thread that is no member dies while it waits, it still counts as
 * having arrived in that round.
 *
 * A wait never returns success for a round that was broken. If its round was completed, it returns
 * success even though the barrier has since been broken and reset, unless the waiter was held up
 * for five resets or more.
 *
 * Join gives ENOSPC if the segment already has 4 * max_cores memberships (at least 1024). Leave
 * gives EPERM if the caller is no member. */
int xmp_barrier_join(xmp_barrier* barrier);
int xmp_barrier_leave(xmp_barrier* barrier);

/* Forgets a broken barrier's dead members and its arrivals, and starts a new round. Does nothing to
 * one that is not broken, so every survivor may call it. */
int xmp_barrier_reset(xmp_barrier* barrier);

/* The core id that a dead member had, or -1 if there is none. Ask before the reset. */
int xmp_barrier_broken_by(const xmp_barrier* barrier);

/* Waits until the threads that the barrier has released have stopped using it, and ends all its
 * memberships. Its memory may then be reused. A dead thread does not delay this call, but a stopped
 * one does. EBUSY if a living thread is still waiting at the barrier. You need not destroy a
 * barrier unless you reuse its memory. */
int xmp_barrier_destroy(xmp_barrier* barrier);

/* ---- Condition variable ---- */

int xmp_cond_init(xmp_cond* cond, xmp_segment* segment);

/* Unlocks the mutex and waits, as one step, and then locks it again. Only the mutex orders memory.
 *
 * A wait may return 0 although nobody has signalled it, so test your predicate in a loop. That
 * happens only in these cases, and never just because time has passed:
 *
 *   - A thread that uses the segment has died. It may have changed the predicate and not lived to
 *     signal, so every wait in the segment returns within a second, and you need not broadcast.
 *     Closing the segment does not count as a death here.
 *   - The owner of the mutex has closed the segment without unlocking.
 *   - A signal went to another waiter. This one may return too, a little later.
 *   - xmp_cond_destroy() was called, and gave EBUSY.
 *
 *   ETIMEDOUT   the time ran out; the caller holds the mutex
 *   EOWNERDEAD  as for xmp_mutex_lock()
 *   EPERM       the caller does not hold the mutex
 *   EINVAL      the two belong to different segments */
int xmp_cond_wait(xmp_cond* cond, xmp_mutex* mutex);
int xmp_cond_wait_for(xmp_cond* cond, xmp_mutex* mutex, uint64_t ns);

/* Wake at least one waiter, or all. The caller need not hold the mutex. A dead waiter holds up
 * nobody, and takes no signal that was sent after its death. */
int xmp_cond_signal(xmp_cond* cond);
int xmp_cond_broadcast(xmp_cond* cond);

/* As xmp_barrier_destroy(). The caller may hold the waiters' mutex. */
int xmp_cond_destroy(xmp_cond* cond);

/* ---- Arena ----
 *
 * Memory whose changes are all or nothing. It has a root of fixed size, and blocks that are
 * allocated and freed. Read it only in a transaction, and save bytes before you change them.
 *
 * If a thread dies in a transaction, or in the recovery of one, the next begin of either kind
 * undoes it and returns 0. Nobody ever sees part of a transaction, and no block leaks. A commit
 * that has returned is never undone. That protects against a thread's death, not against a power
 * cut. The arena makes its own write-backs and invalidates.
 *
 *   ENOSPC   there is no room in the arena or its log; nothing has changed, and you may go on;
 *   EPERM    the caller has no transaction, or makes a change in one for reading;
 *   EINVAL   a range is not in the root or the blocks, or an offset is no live block;
 *   EBADMSG  the arena is damaged; if the call was making a change, a commit now rolls back.
 *
 * With XMP_CHECK_SAVES=1 in the environment when xmp_segment_arena() is called, a commit that finds
 * a change which was not saved first undoes the whole transaction and gives EFAULT, with the offset
 * in its sentence. That is for tests: each transaction copies the arena. */
typedef struct xmp_arena xmp_arena;

#define XMP_ARENA_ROOT_SIZE 256
#define XMP_ARENA_SIZE_MIN (24576 + 128 * XMP_CACHE_LINE)
#define XMP_ARENA_SIZE_MAX (1ULL << 34)

/* Finds or creates it, as under "Objects by name". `size` is what it takes from the segment, with
 * its log; EINVAL if that is under XMP_ARENA_SIZE_MIN. One block can have at least 60% of an empty
 * arena. One transaction can save at least an eighth of `size`, counted in aligned 8-byte words. */
int xmp_segment_arena(xmp_segment* segment, const char* name, size_t size, xmp_arena** out);

/* There is one transaction at a time, or any number for reading. They wait for each other as the
 * holders of a reader-writer lock do. Beginning acquires and ending releases. ETIMEDOUT if the time
 * ran out; EDEADLK if the caller has one on this arena already. */
int xmp_arena_begin(xmp_arena* arena, uint64_t ns);
int xmp_arena_begin_read(xmp_arena* arena, uint64_t ns);

/* Each ends either kind, even if it gives EBADMSG or EFAULT. */
int xmp_arena_commit(xmp_arena* arena);
int xmp_arena_rollback(xmp_arena* arena);

/* Call it before you change those bytes. Saving the same bytes again takes no more room. */
int xmp_arena_save(xmp_arena* arena, const void* address, size_t size);

/* The block is zeroed and aligned to 16 bytes, and needs no save in this transaction. It takes up
 * its size, rounded up to 16, and 16 bytes more. But for the zeroing, it takes constant time. */
int xmp_arena_alloc(xmp_arena* arena, size_t size, uint64_t* offset);

/* It takes constant time and needs no room. Free neighbours merge. The same transaction can use the
 * space again only if its log has room for the block's bytes. */
int xmp_arena_free(xmp_arena* arena, uint64_t offset);

/* The size that a live block was allocated with. */
int xmp_arena_block_size(xmp_arena* arena, uint64_t offset, size_t* size);

/* These two need no transaction. The root has XMP_ARENA_ROOT_SIZE bytes, which are zero at first.
 * An offset of 0, or one outside the arena's root and blocks, gives NULL. */
void* xmp_arena_root(xmp_arena* arena);
void* xmp_arena_at(xmp_arena* arena, uint64_t offset);

/* Makes sure that all users mean the same by the bytes. The first caller's version and root size
 * hold for good, and any other gives EEXIST. A root size of 0 says nothing. It needs no
 * transaction. */
int xmp_arena_agree(xmp_arena* arena, unsigned version, size_t root_size);

typedef struct xmp_arena_info {
    uint64_t size;
    uint64_t used;       /* what live blocks take up; 0 if there are none */
    uint64_t recoveries; /* how often a thread has taken over from a dead one, modulo 2^32 */
} xmp_arena_info;

/* It needs no transaction, and never waits. `used` includes the changes of the caller's own
 * transaction, and of no other that is open. Pass sizeof *out as `size`, so that the struct can
 * grow. */
int xmp_arena_get_info(xmp_arena* arena, xmp_arena_info* out, size_t size);

/* ---- Map ----
 *
 * A hash table from bytes to bytes, in an arena's root or in one of its blocks, aligned to 8 bytes.
 * All zeroes is an empty map, and an empty map has no blocks. Every call needs a transaction on
 * that arena, makes its own saves, and has the arena's results. A key or a value may be empty, and
 * may have up to 2^32 - 1 bytes. The map grows a little at a time, so no call rehashes it all. */
typedef struct xmp_map {
    uint64_t opaque[8] __attribute__((aligned(8)));
} xmp_map;

/* Adds the entry, or replaces its value. */
int xmp_map_put(xmp_arena* arena, xmp_map* map, const void* key, size_t key_size, const void* value,
                size_t value_size);

/* Lends the value in place, aligned to 16 bytes, until it is replaced or erased or the transaction
 * ends. You may save it and change it there. `value` and `value_size` may be NULL. ENOENT if there
 * is no such key. */
int xmp_map_get(xmp_arena* arena, const xmp_map* map, const void* key, size_t key_size,
                const void** value, size_t* value_size);

/* ENOENT if there is no such key. */
int xmp_map_erase(xmp_arena* arena, xmp_map* map, const void* key, size_t key_size);

/* Erases every entry, however many there are. Do that before you free a map's own block. */
int xmp_map_clear(xmp_arena* arena, xmp_map* map);

size_t xmp_map_size(const xmp_map* map);

/* Start from all zeroes. */
typedef struct xmp_map_cursor {
    uint64_t opaque[2];
} xmp_map_cursor;

typedef struct xmp_map_entry {
    const void* key;
    size_t key_size;
    const void* value;
    size_t value_size;
} xmp_map_entry;

/* Lends the next entry, in no useful order; ENOENT after the last. The map may change in any way
 * between two calls, which may be in different transactions. An entry that is there all the while
 * is visited exactly once. */
int xmp_map_next(xmp_arena* arena, const xmp_map* map, xmp_map_cursor* cursor,
                 xmp_map_entry* entry);

#endif /* !XMP_FIRMWARE */

/* ---- Caches ----
 *
 * Where caches are not coherent, write your stores back before you unlock, signal or arrive, and
 * invalidate after you lock or pass a barrier and before you load or store. The library looks
 * after its own objects.
 *
 * Both calls act on the whole of every line that the range touches: a write-back overwrites
 * neighbouring bytes that another core has changed, and an invalidate throws away unwritten stores
 * to them. A write-back is complete on return. Where caches are coherent, both do nothing.
 *
 * A simulated cache has lines of XMP_CACHE_LINE bytes, unless the segment's creator had a smaller
 * power of two, 16 or more, in $XMP_LINE. */
void xmp_cache_writeback(const void* address, size_t size);
void xmp_cache_invalidate(const void* address, size_t size);

/* The same for the caller's whole data cache, which on Linux is that of every open segment. On a
 * chip, invalidating it also throws away unwritten stores to the stack and to private data. */
void xmp_cache_writeback_all(void);
void xmp_cache_invalidate_all(void);

/* The same bytes past the cache: the chip's uncached alias, or a device's view. Loads, stores and
 * atomics through the result go straight to memory, and neither see nor change any cache. It is
 * valid for as long, and as far, as `address` is. On Linux, an address that no simulated cache
 * covers is returned as it is, except that under the checker a process's own memory has an alias
 * too. In firmware the port defines this function. */
void* xmp_cache_bypass(const void* address);

/* Tells the checker that old values are intended when any core loads these bytes, from now on and
 * for the life of the segment. Without the checker it does nothing. */
void xmp_cache_stale_ok(const void* address, size_t size);

/* Lock, then invalidate the range if the caller now holds the mutex; write the range back, then
 * unlock. Results are those of xmp_mutex_lock() and xmp_mutex_unlock(). */
int xmp_mutex_lock_data(xmp_mutex* mutex, const void* data, size_t size);
int xmp_mutex_unlock_data(xmp_mutex* mutex, const void* data, size_t size);

#if !XMP_FIRMWARE

/* The way back from xmp_cache_bypass(). Any other address is returned as it is. */
void* xmp_cache_cached(const void* address);

/* Switch the process's simulated cache, which is on at first. While it is off, the program's loads
 * and stores go straight to memory. Disabling first writes the whole cache back, and both
 * invalidate it. */
void xmp_cache_disable(void);
void xmp_cache_enable(void);

/* The shortest line of any simulated cache that this process has open, or else XMP_CACHE_LINE. */
size_t xmp_cache_line_size(void);

/* What a thread has done that would cost cycles on the chip. All are 0 on the native backend. The
 * first three count lines, and stay 0 without a simulated cache. */
typedef struct xmp_counters {
    uint64_t writebacks;
    uint64_t invalidates;
    uint64_t evictions;
    uint64_t s32c1i_tries;
    uint64_t s32c1i_failures;
} xmp_counters;

/* The counters of the thread that has, or last had, the id `core`. Pass sizeof *out as `size`, so
 * that the struct can grow. ERANGE if the segment has no such id. */
int xmp_core_counters(xmp_segment* segment, int core, xmp_counters* out, size_t size);

#endif /* !XMP_FIRMWARE */

#if XMP_FIRMWARE

/* ---- Firmware: start-up ----
 *
 * In firmware a core is a processor. It never dies, and it waits by polling, in no fair order. No
 * call may interrupt another on the same object and the same core.
 *
 * One core initialises the shared objects, writes back any data of its own, and opens a gate, at
 * which all the others wait before they touch shared memory. A gate is not initialised: it works
 * whatever its memory holds, be that garbage or the last boot's values, and whichever core comes
 * first. It can be used once after each reset of all the cores. */
typedef struct XMP_LINE_ALIGNED xmp_gate {
    uint32_t opaque[XMP_CACHE_LINE / 4];
} xmp_gate;

/* Holds the gate open until `waiters` other cores have passed. One core calls it. Opening releases.
 * ETIMEDOUT if fewer came. Once it has returned, a core that comes is not let through. */
int xmp_gate_open(xmp_gate* gate, unsigned waiters, uint64_t ns);

/* Waits until the gate is being held open. Passing acquires. After ETIMEDOUT the caller has not
 * been counted, and may wait again. It takes time to see the gate open, so do not pass 0. */
int xmp_gate_wait(xmp_gate* gate, uint64_t ns);

/* ---- Firmware: the port ----
 *
 * The library calls these, and so may you. Its own definitions are weak: replace any of them in an
 * object file of your firmware.
 *
 * Only the port knows the chip's uncached alias, so the library has no xmp_cache_bypass(). Firmware
 * that calls it, and does not define it, fails to link. */

/* The caller's id, which no other core may have. Default: the PRID register. */
uint16_t xmp_port_core_id(void);

/* Nanoseconds since any moment, modulo 2^32. Only waits with a timeout read it, and they may be as
 * long as you like. Default: CCOUNT, as if the core ran at 1 GHz, so that a timeout on a 250 MHz
 * core takes four times as long as it should. */
uint32_t xmp_port_clock_ns(void);

/* Called between two polls. It must return without being woken. Default: a short busy loop. */
void xmp_port_pause(void);

#else

#include <xmp/inline.h>

#endif /* XMP_FIRMWARE */

#ifdef __cplusplus
}
#endif

#endif
