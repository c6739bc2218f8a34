// How a waiter passes the time before it sleeps.
#pragma once

#include <cstdint>

#include "core/contract.hpp"

namespace xmp::os {

// What one core has learnt from its earlier waits.
struct SpinHistory {
    uint64_t no_yield_until = 0;
};

class Spinner {
public:
    Spinner(SpinHistory& history, core::Awaited awaited, uint64_t start);

    // Lets a moment pass and moves `clock` on; false if it is time to sleep.
    bool spin(uint64_t& clock);

    // After a wake-up, what the core waits for is near.
    void restart(uint64_t clock);

private:
    SpinHistory& history_;
    core::Awaited awaited_;
    uint64_t start_;
    uint64_t gap_ = 0;
};

}  // namespace xmp::os
