// The program's calls to the C library that order threads, or let time pass. The linker's --wrap
// sends them here. An object in shared memory orders processes too, as a doorbell does.
#include <pthread.h>
#include <semaphore.h>
#include <unistd.h>

#include <memory>

#include "check/routing/hooks.hpp"

using namespace xmp::check;

namespace {

struct Launch {
    void* (*body)(void*);
    void* argument;
    Time created;
};

void* launch(void* made) {
    const Launch plan = *std::unique_ptr<Launch>(static_cast<Launch*>(made));
    siblings::begin(plan.created);
    return plan.body(plan.argument);
}

int taken(const volatile void* object, int result) {
    if (result == 0 || result == EOWNERDEAD) {
        heed(object);
    }
    return result;
}

// The caller has the object again afterwards, whatever the result.
template <class Wait>
int waited(const void* object, const void* caller, Wait wait) {
    attend();
    ring(object, caller);
    const int result = wait();
    heed(object);
    return result;
}

}  // namespace

// NOLINTBEGIN(bugprone-reserved-identifier)
extern "C" {

int __wrap_pthread_create(pthread_t* thread, const pthread_attr_t* attributes, void* (*body)(void*),
                          void* argument) {
    catch_up();
    pass_to_siblings(XMP_CALLER);
    auto* plan = new (std::nothrow) Launch{body, argument, siblings::between_events()};
    const int result = plan != nullptr ? pthread_create(thread, attributes, launch, plan) : EAGAIN;
    if (result != 0) {
        delete plan;
    }
    return result;
}

int __wrap_pthread_join(pthread_t thread, void** value) {
    const int result = pthread_join(thread, value);
    if (result == 0) {
        joined(std::thread::id(thread), XMP_CALLER);
    }
    return result;
}

int __wrap_pthread_mutex_lock(pthread_mutex_t* mutex) {
    return taken(mutex, pthread_mutex_lock(mutex));
}

int __wrap_pthread_mutex_trylock(pthread_mutex_t* mutex) {
    return taken(mutex, pthread_mutex_trylock(mutex));
}

int __wrap_pthread_mutex_timedlock(pthread_mutex_t* mutex, const timespec* deadline) {
    return taken(mutex, pthread_mutex_timedlock(mutex, deadline));
}

int __wrap_pthread_mutex_unlock(pthread_mutex_t* mutex) {
    ring(mutex, XMP_CALLER);
    return pthread_mutex_unlock(mutex);
}

int __wrap_pthread_spin_lock(pthread_spinlock_t* lock) {
    return taken(lock, pthread_spin_lock(lock));
}

int __wrap_pthread_spin_trylock(pthread_spinlock_t* lock) {
    return taken(lock, pthread_spin_trylock(lock));
}

int __wrap_pthread_spin_unlock(pthread_spinlock_t* lock) {
    ring(lock, XMP_CALLER);
    return pthread_spin_unlock(lock);
}

int __wrap_pthread_cond_wait(pthread_cond_t* condition, pthread_mutex_t* mutex) {
    return waited(mutex, XMP_CALLER, [=] { return pthread_cond_wait(condition, mutex); });
}

int __wrap_pthread_cond_timedwait(pthread_cond_t* condition, pthread_mutex_t* mutex,
                                  const timespec* deadline) {
    return waited(mutex, XMP_CALLER,
                  [=] { return pthread_cond_timedwait(condition, mutex, deadline); });
}

int __wrap_pthread_cond_clockwait(pthread_cond_t* condition, pthread_mutex_t* mutex,
                                  clockid_t clock, const timespec* deadline) {
    return waited(mutex, XMP_CALLER,
                  [=] { return pthread_cond_clockwait(condition, mutex, clock, deadline); });
}

int __wrap_pthread_barrier_wait(pthread_barrier_t* barrier) {
    return waited(barrier, XMP_CALLER, [=] { return pthread_barrier_wait(barrier); });
}

int __wrap_sem_post(sem_t* semaphore) {
    ring(semaphore, XMP_CALLER);
    return sem_post(semaphore);
}

int __wrap_sem_wait(sem_t* semaphore) {
    attend();
    return taken(semaphore, sem_wait(semaphore));
}

int __wrap_sem_trywait(sem_t* semaphore) {
    return taken(semaphore, sem_trywait(semaphore));
}

int __wrap_sem_timedwait(sem_t* semaphore, const timespec* deadline) {
    return taken(semaphore, sem_timedwait(semaphore, deadline));
}

// A poller's load is over before it sleeps, so a store during the sleep must give it no order.

unsigned __wrap_sleep(unsigned seconds) {
    attend();
    catch_up();
    return sleep(seconds);
}

int __wrap_usleep(useconds_t microseconds) {
    attend();
    catch_up();
    return usleep(microseconds);
}

int __wrap_nanosleep(const timespec* length, timespec* left) {
    attend();
    catch_up();
    return nanosleep(length, left);
}

int __wrap_sched_yield() {
    attend();
    catch_up();
    return sched_yield();
}

}  // extern "C"
// NOLINTEND(bugprone-reserved-identifier)
