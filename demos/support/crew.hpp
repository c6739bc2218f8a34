// Worker processes that never outlive their parent.
#pragma once

#include <sys/types.h>

#include <chrono>
#include <functional>
#include <optional>
#include <string>
#include <vector>

namespace program {

// From now on Ctrl-C and similar signals make Crew::wait() throw Interrupted, so that destructors
// run.
void defer_signals();

class Crew {
public:
    using Body = std::function<void(size_t index)>;

    struct Exit {
        size_t index;
        int status;  // as from waitpid()

        std::string described() const;
    };

    // Starts `count` workers. One that returns exits with 0; one that throws logs and exits with 1.
    Crew(size_t count, Body body);
    Crew(const Crew&) = delete;
    Crew& operator=(const Crew&) = delete;
    ~Crew() { kill_all(); }

    void start(size_t index);
    void strike(size_t index) const;  // sends SIGKILL
    Exit kill(size_t index);          // returns once it is dead
    bool running() const;
    pid_t pid(size_t index) const { return pids_[index]; }

    // The next worker to end, if one does in time. It may return early.
    std::optional<Exit> wait(std::chrono::nanoseconds time);

private:
    void kill_all();
    std::optional<Exit> reap();

    Body body_;
    std::vector<pid_t> pids_;  // 0 where none is running
};

// Runs `count` workers to their end. If one fails or is killed, kills the rest and throws, unless
// `replace(index)` asks for another in its place.
void run_workers(size_t count, const Crew::Body& body,
                 const std::function<bool(size_t index)>& replace = {});

// On a clock that all processes share.
double seconds_now();

}  // namespace program
