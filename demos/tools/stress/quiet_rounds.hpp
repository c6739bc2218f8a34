// A workload in which nothing makes good a lost wake-up.
//
// In the main mix, the next unlock or post soon wakes a waiter that the last one missed. Here each
// actor makes a few calls and then waits for all the others, so a missed waiter holds up the round
// until its timer ends the sleep. Signals stall the releasing calls at random instructions.
#pragma once

#include <csignal>
#include <ctime>

#include "context.hpp"

namespace stress {

class QuietRounds {
public:
    static constexpr uint64_t bytes =
        32ULL * XMP_CACHE_LINE + 2 * sizeof(xmp_rwlock) + XMP_QUEUE_SIZE(2, 1);

    explicit QuietRounds(Context& context);
    QuietRounds(const QuietRounds&) = delete;
    QuietRounds& operator=(const QuietRounds&) = delete;
    ~QuietRounds() { timer_delete(stall_); }

    // Returns when the plan's time is up, after the same round in every actor.
    void run();

private:
    void use(uint64_t kind, size_t which);

    // Unless `taken` is ETIMEDOUT, holds on for a moment and then calls `release`.
    template <class Release>
    void hold(int taken, Release release);

    Context& context_;
    timer_t stall_{};
    xmp_barrier* round_ = nullptr;
    xmp_mutex* mutexes_[2] = {};
    xmp_semaphore* semaphores_[2] = {};
    xmp_semaphore* pool_ = nullptr;
    xmp_rwlock* rwlock_ = nullptr;
    xmp_queue* queue_ = nullptr;
};

}  // namespace stress
