// Bare metal: cores never die, and they wait by polling. It keeps nothing in static storage, which
// cores that run one image would share.
#pragma once

#include <xmp/xmp.h>

#include "core/mutex.hpp"

namespace xmp::firmware {

using core::Identity;
using core::Word;

class Wait {
public:
    // Out of line, since every blocking call has one.
    [[gnu::noinline]] explicit Wait(uint64_t ns)
        : left_(ns),
          timed_(ns != 0 && ns != core::forever),
          then_(timed_ ? xmp_port_clock_ns() : 0) {}

    [[gnu::noinline]] bool expired() {
        if (timed_) {
            // The clock wraps, so a long wait is counted off in steps.
            const uint32_t now = xmp_port_clock_ns();
            const uint32_t step = now - then_;
            then_ = now;
            left_ = step < left_ ? left_ - step : 0;
        }
        return left_ == 0;
    }

    static bool spin() {
        xmp_port_pause();
        return true;
    }

    static bool watch(Identity /*core*/) { return true; }
    static bool my_turn(auto... /*where*/) { return true; }
    uint64_t left() const { return left_; }
    static void linger() { xmp_port_pause(); }

    static bool spin(core::Attendance /*hints*/) { return spin(); }

    // Never reached, since spin() never gives up.
    static bool starving() { return false; }
    static bool is_idle() { return false; }
    static core::Woke sleep(auto... /*where*/) { return core::Woke::early; }
    static core::Woke nap(auto... /*where*/) { return core::Woke::early; }
    static core::Woke sleep_listed(auto... /*where*/) { return core::Woke::early; }
    static void leave_list() {}

private:
    uint64_t left_;
    bool timed_;
    uint32_t then_;
};

struct Platform {
    static constexpr bool cores_die = false;
    static constexpr Word most_holders = XMP_HOLDERS_MAX;
    static constexpr size_t longest_locked_copy = 256;

    static size_t divide(size_t dividend, size_t divisor) {
        size_t quotient = 0;
        for (unsigned bit = 8 * sizeof dividend; bit-- != 0;) {
            if (dividend >> bit >= divisor) {
                dividend -= divisor << bit;
                quotient |= size_t{1} << bit;
            }
        }
        return quotient;
    }

    static Identity self() { return Identity{xmp_port_core_id()} + 1; }
    static int id_of(Identity core) { return static_cast<int>(core) - 1; }  // -1 for none
    static bool alive(Identity /*core*/) { return true; }
    static Wait wait(core::Awaited /*what*/, uint64_t ns) { return Wait(ns); }

    // Nobody sleeps, so there is nobody to wake.
    static void knock(Identity /*core*/) {}
    static bool knocked() { return false; }
    static void wake_one(const Word* /*word*/) {}
    static void wake_all(const Word* /*word*/) {}
    static core::Turn next_turn(Word* /*label*/) { return {}; }
    static bool ring(Identity /*core*/) { return false; }
    static bool has_left(core::Turn /*turn*/) { return true; }
    static void draw_watcher(const core::MutexState* /*mutex*/) {}

    // Nobody dies, and nothing is destroyed.
    static void note_casualty(core::MutexState* /*mutex*/, Identity /*core*/) {}
    static void check_in(Word* /*label*/, Word /*ticket*/) {}
    static void check_out() {}
    static Word endings() { return 0; }
};

}  // namespace xmp::firmware
