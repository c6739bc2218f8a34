// What every operation of one actor needs.
#pragma once

#include <sched.h>

#include <random>

#include <xmp/xmp.h>

#include "oracle.hpp"

namespace stress {

struct Context {
    const Plan& plan;
    const Oracle& oracle;
    xmp_segment* segment;
    size_t actor;
    uint64_t token;
    std::mt19937_64 random;

    using Clock = std::chrono::steady_clock;

    // Does one operation. With the timer slowed down, one that lasts as long has waited for it.
    template <class Operation>
    void timed(Operation operation) {
        const Clock::time_point start = plan.no_timer ? Clock::now() : Clock::time_point();
        operation();
        if (plan.no_timer && Clock::now() - start >= Plan::slow_timer) {
            ++oracle.run().timer_waits;
        }
        ++facts().operations;
    }

    ActorFacts& facts() const { return oracle.actors[actor]; }
    uint64_t below(uint64_t limit) { return random() % limit; }
    bool one_in(uint64_t n) { return below(n) == 0; }

    // From 0 to a quarter of a millisecond, in nanoseconds, with all magnitudes alike.
    uint64_t short_time() { return below(uint64_t{1} << below(19)); }

    // Actor 0 always has a timeout. It goes on updating every monitor and arriving at its barrier,
    // so a correct library cannot leave the others waiting for each other.
    uint64_t patience() {
        return actor != 0 && !facts().settled && one_in(2) ? XMP_FOREVER : short_time();
    }

    // Now and then lets others run, so that they meet a held mutex even on one CPU.
    void dawdle() {
        if (one_in(32)) {
            sched_yield();
        }
    }
};

}  // namespace stress
