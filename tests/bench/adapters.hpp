// One small adapter for each lock, barrier and condition. They are made in shared memory, and
// libxmp's are given a segment.
#pragma once

#include <pthread.h>
#include <sched.h>
#include <semaphore.h>

#include <boost/interprocess/sync/interprocess_mutex.hpp>

#include "case.hpp"
#include "harness.hpp"
#include "spin_peers.h"

namespace bench {

struct OurMutex {
    static constexpr const char* name = "libxmp";
    explicit OurMutex(xmp::segment& segment) { xmp_mutex_init(&mutex, segment.native_handle()); }
    int lock() { return xmp_mutex_lock(&mutex); }
    int try_lock() { return xmp_mutex_trylock(&mutex); }
    int lock_at_once() { return xmp_mutex_lock_for(&mutex, 0); }
    int unlock() { return xmp_mutex_unlock(&mutex); }
    xmp_mutex mutex;
};

struct OurRecursiveMutex : OurMutex {
    explicit OurRecursiveMutex(xmp::segment& segment) : OurMutex(segment) {
        xmp_mutex_init_recursive(&mutex, segment.native_handle());
    }
};

inline constexpr timespec long_ago{};

template <int type, int robustness>
struct GlibcMutex {
    static constexpr const char* name = robustness == PTHREAD_MUTEX_ROBUST  ? "glibc robust"
                                        : type == PTHREAD_MUTEX_ADAPTIVE_NP ? "glibc adaptive"
                                                                            : "glibc";
    explicit GlibcMutex(xmp::segment&) {
        pthread_mutexattr_t attributes;
        pthread_mutexattr_init(&attributes);
        pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
        pthread_mutexattr_settype(&attributes, type);
        pthread_mutexattr_setrobust(&attributes, robustness);
        pthread_mutex_init(&mutex, &attributes);
    }
    int lock() { return pthread_mutex_lock(&mutex); }
    int try_lock() { return pthread_mutex_trylock(&mutex); }
    int lock_at_once() { return pthread_mutex_timedlock(&mutex, &long_ago); }
    int unlock() { return pthread_mutex_unlock(&mutex); }
    pthread_mutex_t mutex;
};
using PlainMutex = GlibcMutex<PTHREAD_MUTEX_NORMAL, PTHREAD_MUTEX_STALLED>;
using AdaptiveMutex = GlibcMutex<PTHREAD_MUTEX_ADAPTIVE_NP, PTHREAD_MUTEX_STALLED>;
using RecursiveMutex = GlibcMutex<PTHREAD_MUTEX_RECURSIVE, PTHREAD_MUTEX_STALLED>;
using RobustMutex = GlibcMutex<PTHREAD_MUTEX_NORMAL, PTHREAD_MUTEX_ROBUST>;

struct BoostMutex : boost::interprocess::interprocess_mutex {
    static constexpr const char* name = "Boost";
    explicit BoostMutex(xmp::segment&) {}
};

struct Semaphore {
    static constexpr const char* name = "semaphore";
    explicit Semaphore(xmp::segment&) { sem_init(&semaphore, 1, 1); }
    void lock() { sem_wait(&semaphore); }
    void unlock() { sem_post(&semaphore); }
    sem_t semaphore;
};

struct KitLock {
    static constexpr const char* name = "CK spin";
    explicit KitLock(xmp::segment&) {}
    void lock() { kit_lock(memory); }
    void unlock() { kit_unlock(memory); }
    uint64_t memory[8] = {};
};

struct Floor {
    static constexpr const char* name = "floor";
    explicit Floor(xmp::segment&) {}
    void lock() { bare_lock(&word); }
    void unlock() { bare_unlock(&word); }
    uint32_t word = 0;
};

// Every process joins, so that crash recovery is on.
struct OurBarrier {
    static constexpr const char* name = "libxmp";
    OurBarrier(xmp::segment& segment, unsigned count) {
        xmp_barrier_init(&barrier, segment.native_handle(), count);
    }
    void join() { xmp_barrier_join(&barrier); }
    int wait() { return xmp_barrier_wait(&barrier); }
    xmp_barrier barrier;
};

struct GlibcBarrier {
    static constexpr const char* name = "glibc";
    GlibcBarrier(xmp::segment&, unsigned count) {
        pthread_barrierattr_t attributes;
        pthread_barrierattr_init(&attributes);
        pthread_barrierattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
        pthread_barrier_init(&barrier, &attributes, count);
    }
    void join() {}
    void wait() { pthread_barrier_wait(&barrier); }
    pthread_barrier_t barrier;
};

struct KitBarrier {
    static constexpr const char* name = "CK centralised";
    KitBarrier(xmp::segment&, unsigned members) : count(members) {}
    void join() {}
    void wait() { kit_barrier_wait(memory, count); }
    alignas(apart) uint64_t memory[8] = {};
    alignas(apart) unsigned count;
};

// The least that a barrier can cost when its processes outnumber the CPUs: one switch for each.
struct YieldBarrier {
    static constexpr const char* name = "bare yield loop";
    YieldBarrier(xmp::segment&, unsigned members) : count(members) {}
    void join() {}
    void wait() {
        const uint64_t end = (arrivals++ / count + 1) * count;
        while (arrivals < end) {
            sched_yield();
        }
    }
    alignas(apart) std::atomic<uint64_t> arrivals = 0;
    alignas(apart) unsigned count;
};

struct OurMonitor : OurMutex {
    explicit OurMonitor(xmp::segment& segment) : OurMutex(segment) {
        for (xmp_cond& cond : conds) {
            xmp_cond_init(&cond, segment.native_handle());
        }
    }
    void wait(int which = 0) { xmp_cond_wait(&conds[which], &mutex); }
    int wait_no_time() { return xmp_cond_wait_for(conds, &mutex, 0); }
    int signal(int which = 0) { return xmp_cond_signal(&conds[which]); }
    int broadcast() { return xmp_cond_broadcast(conds); }
    xmp_cond conds[2];
};

struct GlibcMonitor : PlainMutex {
    explicit GlibcMonitor(xmp::segment& segment) : PlainMutex(segment) {
        pthread_condattr_t attributes;
        pthread_condattr_init(&attributes);
        pthread_condattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
        for (pthread_cond_t& cond : conds) {
            pthread_cond_init(&cond, &attributes);
        }
    }
    void wait(int which = 0) { pthread_cond_wait(&conds[which], &mutex); }
    int wait_no_time() { return pthread_cond_timedwait(conds, &mutex, &long_ago); }
    int signal(int which = 0) { return pthread_cond_signal(&conds[which]); }
    int broadcast() { return pthread_cond_broadcast(conds); }
    pthread_cond_t conds[2];
};

// An adapter in shared memory, and a counter well away from it.
template <class Adapter>
class Arena {
    struct Contents {
        template <class... Arguments>
        explicit Contents(Arguments&... arguments) : adapter(arguments...) {}
        alignas(apart) Adapter adapter;
        alignas(apart) volatile uint64_t counter = 0;
    };

public:
    template <class... Arguments>
    explicit Arena(Arguments... arguments) : contents_(segment_, arguments...) {}

    Adapter& adapter() const { return contents_->adapter; }
    volatile uint64_t& counter() const { return contents_->counter; }

private:
    xmp::segment segment_ = private_segment();
    Shared<Contents> contents_;
};

// A contender for each adapter, measured by the template lambda `measure<Adapter>(seconds)`.
template <class... Adapters, class Measure>
std::vector<Contender> contenders(Measure measure) {
    return {Contender{Adapters::name, [=](double seconds) {
                          return measure.template operator()<Adapters>(seconds);
                      }}...};
}

inline std::vector<Figure> per_operation(const Outcome& outcome, uint64_t operations) {
    const auto count = static_cast<double>(operations);
    return {{outcome.wall_ns / count, outcome.cpu_ns / count}};
}

}  // namespace bench
