// The truth that the library is judged against. It lies in plain coherent memory, outside the
// segment, and every change to it is one atomic step, so that a kill cannot tear it.
#pragma once

#include <atomic>
#include <stdexcept>

#include "plan.hpp"
#include "support/shared_array.hpp"

namespace stress {

using Count = std::atomic<uint64_t>;
static_assert(Count::is_always_lock_free);

struct Violation : std::runtime_error {
    using std::runtime_error::runtime_error;
};

inline void require(bool holds, const char* otherwise) {
    if (!holds) {
        throw Violation(otherwise);
    }
}

// Judges the result of a call that had to succeed.
void require_success(int result, const char* call);

struct alignas(64) ActorFacts {
    Count operations;
    std::atomic<const char*> doing{"starting"};  // a literal, at one address in all the forks
    Count waits;                                 // rises at each barrier call; odd inside one
    Count reading;                               // its token while it holds the read lock
    std::atomic<bool> settled;                   // it will not wait without a timeout again
};

struct alignas(64) MonitorFacts {
    Count inside;   // the token of the actor in the critical section, or 0
    Count version;  // of the last complete update
    Count recoveries;
    std::atomic<bool> unrepaired;
};

struct alignas(64) TeamFacts {
    Count rounds;
    Count breaks;
};

struct alignas(64) OtherLockFacts {
    Count writer;  // tokens, or 0
    Count recursive_owner;
    Count version;
    Count seats[3];  // a number from `sittings`, and then a token or 0
    Count sittings;
    Count recoveries;
};

struct alignas(64) QueueFacts {
    // Message numbers.
    struct Job {
        Count offered;  // just before the call that sends it
        Count sent;
        Count claimed;
        Count abandoned;
        Count finished;
    };

    Count last_message;
    Job jobs[1024];
    Count messages;
    Count recoveries;
};

struct alignas(64) BooksFacts {
    // Versions.
    Count offered;    // to a commit
    Count committed;  // by one that has returned
    Count audited;    // for leaks

    Count largest;  // block of the new arena
    Count recoveries;
};

struct RunFacts {
    std::atomic<bool> stopping;
    std::atomic<bool> claimed;  // by the first to fail
    std::atomic<bool> failed;   // `failure` is complete
    char failure[512];
    Count timer_waits;
    Count last_round;  // of the quiet ones; 0 until it is known
};

class Oracle {
public:
    explicit Oracle(const Plan& plan)
        : actors(plan.actors()),
          monitors(plan.objects),
          teams(plan.teams()),
          kills(plan.procs),
          restarts(plan.procs),
          plan_(plan) {}

    RunFacts& run() const { return run_[0]; }
    OtherLockFacts& other_locks() const { return other_locks_[0]; }
    QueueFacts& queues() const { return queues_[0]; }
    BooksFacts& books() const { return books_[0]; }

    // Names an actor in its process's present life. Never 0.
    uint64_t token_of(size_t actor) const {
        return restarts[plan_.process_of(actor)] * plan_.actors() + actor + 1;
    }
    size_t actor_of(uint64_t token) const { return (token - 1) % plan_.actors(); }
    bool was_killed(uint64_t token) const {
        return (token - 1) / plan_.actors() < kills[plan_.process_of(actor_of(token))];
    }

    // Keeps the first failure. The rest may be its consequences.
    void fail(const std::string& what) const;

    const program::SharedArray<ActorFacts> actors;
    const program::SharedArray<MonitorFacts> monitors;
    const program::SharedArray<TeamFacts> teams;
    const program::SharedArray<Count> kills;     // of each process, counted just before the signal
    const program::SharedArray<Count> restarts;  // the same, counted once it is dead

private:
    const Plan& plan_;
    const program::SharedArray<RunFacts> run_{1};
    const program::SharedArray<OtherLockFacts> other_locks_{1};
    const program::SharedArray<QueueFacts> queues_{1};
    const program::SharedArray<BooksFacts> books_{1};
};

}  // namespace stress
