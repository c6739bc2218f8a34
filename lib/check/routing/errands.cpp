#include "errands.hpp"

#include <csignal>
#include <utility>

#include "hooks.hpp"
#include "linux/system/futex.hpp"

namespace xmp::check {
namespace {

__thread volatile bool open_to_signals;

}  // namespace

__thread Errands errands;

void let_signals_in() {
    const OpenToSignals open;
    sigset_t held;
    sigemptyset(&held);
    for (uint64_t bits = __atomic_exchange_n(&errands.held_signals, 0, __ATOMIC_RELAXED); bits != 0;
         bits &= bits - 1) {
        sigaddset(&held, std::countr_zero(bits) + 1);
    }
    pthread_sigmask(SIG_UNBLOCK, &held, nullptr);
}

void run_errands() {
    if (is_inside() || errands.modelling || sim::Cache::is_busy_here()) {
        return;
    }
    errands.any = false;
    std::atomic_signal_fence(std::memory_order_seq_cst);
    if (void (*errand)() = std::exchange(errands.after_access, nullptr)) {
        errand();
    }
    if (errands.held_signals != 0) {
        catch_up();
        let_signals_in();
    }
    if (const uint64_t pause = std::exchange(errands.pause, 0); pause != 0) {
        catch_up();
        os::futex::sleep_until(os::now() + pause);
    }
}

OpenToSignals::OpenToSignals(bool open) : before_(open_to_signals) {
    open_to_signals = open;
}

OpenToSignals::~OpenToSignals() {
    open_to_signals = before_;
}

bool OpenToSignals::now() {
    return open_to_signals;
}

}  // namespace xmp::check
