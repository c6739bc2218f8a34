#include "quiet_rounds.hpp"

#include <unistd.h>

#include <cerrno>

namespace stress {
namespace {

// Longer than a waiter takes to starve, which is when it gets up once by itself.
void stall(int /*signal*/) {
    const int saved = errno;
    usleep(2000);
    errno = saved;
}

}  // namespace

QuietRounds::QuietRounds(Context& context) : context_(context) {
    xmp_segment* segment = context.segment;
    const auto actors = static_cast<unsigned>(context.plan.actors());
    const char* call = "a call that finds an object";
    require_success(xmp_segment_barrier(segment, "quiet.round", actors, &round_), call);
    require_success(xmp_segment_mutex(segment, "quiet.m0", &mutexes_[0]), call);
    require_success(xmp_segment_mutex(segment, "quiet.m1", &mutexes_[1]), call);
    require_success(xmp_segment_semaphore(segment, "quiet.s0", 2, 0, &semaphores_[0]), call);
    require_success(xmp_segment_semaphore(segment, "quiet.s1", 1, 0, &semaphores_[1]), call);
    require_success(xmp_segment_semaphore(segment, "quiet.pool", 2, XMP_SEMAPHORE_UNDO, &pool_),
                    call);
    require_success(xmp_segment_rwlock(segment, "quiet.rwlock", &rwlock_), call);
    require_success(xmp_segment_queue(segment, "quiet.queue", 2, 1, &queue_), call);

    std::signal(SIGUSR1, stall);
    sigevent event{};
    event.sigev_notify = SIGEV_THREAD_ID;
    event.sigev_signo = SIGUSR1;
    event._sigev_un._tid = gettid();
    require(timer_create(CLOCK_MONOTONIC, &event, &stall_) == 0, "no timer could be made");
}

void QuietRounds::run() {
    context_.facts().doing = "in a quiet round";
    RunFacts& facts = context_.oracle.run();
    const auto end = Context::Clock::now() + std::chrono::duration<double>(context_.plan.seconds);
    for (uint64_t round = 1; facts.last_round == 0 || round <= facts.last_round; ++round) {
        // All choose the same kind, so that they meet at its objects.
        const uint64_t kind = (round + context_.plan.seed) % 6;
        context_.timed([&] {
            use(kind, 0);
            use(kind, 1);
            if (context_.actor == 0 && Context::Clock::now() >= end) {
                facts.last_round = round;
            }
            require(xmp_barrier_wait(round_) <= 0, "wrong result: a quiet round was broken");
        });
    }
}

void QuietRounds::use(uint64_t kind, size_t which) {
    // One that gives up moves on to the next object, while a release may still choose it.
    const uint64_t ns = which == 0 && context_.one_in(2) ? context_.below(1'000'000) : XMP_FOREVER;
    if (kind == 0) {
        hold(xmp_mutex_lock_for(mutexes_[which], ns),
             [&] { return xmp_mutex_unlock(mutexes_[which]); });
    } else if (kind == 1) {
        const auto lock = context_.one_in(2) ? xmp_rwlock_wrlock_for : xmp_rwlock_rdlock_for;
        hold(lock(rwlock_, ns), [&] { return xmp_rwlock_unlock(rwlock_); });
    } else if (kind == 2) {
        char byte = 0;
        hold(xmp_queue_send_for(queue_, &byte, 1, ns),
             [&] { return xmp_queue_receive(queue_, &byte, 1, nullptr); });
    } else {
        xmp_semaphore* semaphore = kind == 3 && which == 0 ? pool_ : semaphores_[which];
        hold(xmp_semaphore_wait_for(semaphore, ns), [&] { return xmp_semaphore_post(semaphore); });
    }
}

template <class Release>
void QuietRounds::hold(int taken, Release release) {
    if (taken == ETIMEDOUT) {
        return;
    }
    require_success(taken, "a call that waits");
    usleep(static_cast<useconds_t>(context_.below(200)));
    const itimerspec soon{{},
                          {0, context_.one_in(4) ? static_cast<long>(context_.below(8000)) : 0}};
    const itimerspec never{};
    timer_settime(stall_, 0, &soon, nullptr);
    const int released = release();
    timer_settime(stall_, 0, &never, nullptr);
    require_success(released, "a call that releases");
}

}  // namespace stress
