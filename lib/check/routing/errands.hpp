// What a thread has put off until its next event. The compiler calls the checker before an access,
// so that is the first moment after it.
#pragma once

#include <cstdint>

namespace xmp::check {

struct Errands {
    bool any;
    uint64_t held_signals;  // a bit for each, which is blocked and pending meanwhile
    uint64_t pause;         // in nanoseconds
    void (*after_access)();
    bool modelling;  // the thread plays a device, so all of this must wait
};
extern __thread Errands errands;

void run_errands();
void let_signals_in();

inline void attend() {
    if (errands.any) [[unlikely]] {
        run_errands();
    }
}

// While one lives, a signal's handler may run wherever the thread is.
class OpenToSignals {
public:
    explicit OpenToSignals(bool open = true);
    OpenToSignals(const OpenToSignals&) = delete;
    OpenToSignals& operator=(const OpenToSignals&) = delete;
    ~OpenToSignals();

    static bool now();

private:
    bool before_;
};

}  // namespace xmp::check
