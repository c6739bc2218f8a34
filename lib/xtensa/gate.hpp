// The start-up gate. No value can mean "open", because RAM may hold any value from before the
// reset. A change can: waiters watch a word that only the opener changes.
//
//   beat    The opener keeps advancing it, so that a waiter sees it change however late it comes.
//   passed  The waiters that have seen it change, which tells the opener when to stop.
//
// Invariants:
//   1. The first beat follows all that the opener did before the call, and its zeroing of `passed`.
//   2. A waiter writes nothing until it has seen a beat, so `passed` counts only this boot.
//   3. Both words change only by cas(), so they may share a line, and nothing is written back.
#pragma once

#include <errno.h>

#include "core/lines.hpp"

namespace xmp::firmware {

struct GateState {
    alignas(core::line_size) core::Word beat;
    core::Word passed;
};

template <class Backend, class Wait>
class Gate {
public:
    Gate(GateState* state, Backend memory) : state_(state), memory_(memory) {}

    // 0 or ETIMEDOUT.
    int open(core::Word waiters, Wait wait) {
        core::update(memory_, &state_->passed, [](core::Word) { return core::Word{0}; });
        for (;; wait.spin()) {
            // Pairs with the loads of `beat` in pass().
            increment(&state_->beat);
            if (read(&state_->passed) >= waiters) {
                return 0;
            }
            if (wait.expired()) {
                return ETIMEDOUT;
            }
        }
    }

    // 0 or ETIMEDOUT.
    int pass(Wait wait) {
        for (const core::Word first = read(&state_->beat); read(&state_->beat) == first;) {
            if (wait.expired()) {
                return ETIMEDOUT;
            }
            wait.spin();
        }
        // Pairs with the load of `passed` in open().
        increment(&state_->passed);
        return 0;
    }

private:
    core::Word read(const core::Word* word) { return core::load_fresh(memory_, word); }

    void increment(core::Word* word) {
        core::update(memory_, word, [](core::Word value) { return value + 1; });
    }

    GateState* state_;
    [[no_unique_address]] Backend memory_;
};

}  // namespace xmp::firmware
