#include "spinner.hpp"

#include <sched.h>

#include <algorithm>

#include "backend/native.hpp"
#include "futex.hpp"

namespace xmp::os {

Spinner::Spinner(SpinHistory& history, core::Awaited awaited, uint64_t start)
    : history_(history), awaited_(awaited), start_(start) {}

bool Spinner::spin(uint64_t& clock) {
    if (clock - start_ > 20'000) {
        return false;
    }
    if (awaited_ == core::Awaited::mutex) {
        gap_ = std::max<uint64_t>(2 * gap_, 200);
    } else if (clock - start_ > 1'000) {
        if (clock < history_.no_yield_until) {
            return false;
        }
        sched_yield();
        if (now() - clock > 1'000'000) {
            history_.no_yield_until = clock + 100'000'000;
        }
    }
    const uint64_t until = clock + gap_;
    do {
        backend::Native::pause();
        clock = now();
    } while (clock < until);
    return true;
}

void Spinner::restart(uint64_t clock) {
    start_ = clock;
    gap_ = 0;
}

}  // namespace xmp::os
