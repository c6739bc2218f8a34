// The parent: it starts, kills and stops the workers, and watches their progress.
#pragma once

#include <random>

#include "oracle.hpp"
#include "support/crew.hpp"

namespace stress {

struct Limits {
    double seconds = 10;
    uint64_t kills = 0;  // 0 for no limit
    double hang_seconds = 20;
};

struct Totals {
    uint64_t operations = 0;
    uint64_t updates = 0;
    uint64_t rounds = 0;
    uint64_t kills = 0;
    uint64_t recoveries = 0;
    uint64_t breaks = 0;
};

Totals totals_of(const Oracle& oracle);

class Supervisor {
public:
    Supervisor(const Plan& plan, const Limits& limits, const Oracle& oracle);
    Supervisor(const Supervisor&) = delete;
    Supervisor& operator=(const Supervisor&) = delete;
    ~Supervisor();

    // Throws Violation.
    void run();

private:
    // A count that must keep rising.
    struct Pulse {
        const Count* count;
        uint64_t seen;
        double changed;
    };

    bool enough_kills() const;
    bool done() const;
    void watch(std::chrono::microseconds time);
    void judge(const program::Crew::Exit& exit) const;
    void check_pulses(double now);
    void kill_some();
    void await_progress();
    void show_progress(double now);

    const Plan& plan_;
    const Limits& limits_;
    const Oracle& oracle_;
    std::mt19937_64 random_;
    double began_ = program::seconds_now();
    double shown_ = began_;
    std::vector<Pulse> pulses_;  // the actors', then the monitors', then the teams'
    uint64_t kills_ = 0;
    program::Crew crew_;
};

}  // namespace stress
