// Real processes for tests, with deadlines. None outlives the test that started it.
//
// A test calls anything that may block in a Process, never itself: only there does a hang become a
// failure, with everything cleaned up.
#pragma once

#include <sys/types.h>

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

// The assertion for code in a child process, which doctest cannot hear: it prints and exits with 1.
#define MUST(condition) ::test::must((condition), #condition, __FILE__, __LINE__)
#define MUST_EQ(actual, expected)                                                             \
    ::test::must_equal(static_cast<int64_t>(actual), static_cast<int64_t>(expected), #actual, \
                       __FILE__, __LINE__)

namespace test {

void must(bool holds, const char* text, const char* file, int line);
void must_equal(int64_t actual, int64_t expected, const char* text, const char* file, int line);

// All of a file; empty if it cannot be read.
std::string contents(const std::string& path);

// One end of a socket between a test and a child. Waits throw when their deadline passes.
class Channel {
public:
    explicit Channel(int socket = -1) : socket_(socket) {}

    void send(int64_t value = 0) const;
    int64_t receive() const;  // also throws if the other end has gone
    bool has_news() const;

protected:
    int socket_;
};

// A forked child that runs `body` and exits with 0. It is killed when this object goes.
class Process : public Channel {
public:
    explicit Process(const std::function<void(Channel& parent)>& body);
    Process(Process&& other) noexcept;
    Process& operator=(Process&&) = delete;
    ~Process();

    pid_t pid() const { return pid_; }

    // Waits for its end: its exit status, or 128 + the signal that killed it.
    int join();

    void kill();  // returns once it is dead
    void stop();  // returns once it has stopped
    void resume() const;

    // Returns once its main thread sleeps in a kernel function with that in its name.
    void await_sleep(const char* place = "futex") const;

    // Whether its main thread, which is asleep or stopped, is in that system call.
    bool is_in_call(long number) const;

private:
    pid_t pid_ = 0;
};

// Runs `body` in a child and returns what join() does.
int in_child(const std::function<void()>& body);

// Runs `body(index)` in `count` children at once, and returns how many failed.
int failures_among(int count, const std::function<void(int index)>& body);

struct Finished {
    int status;  // as from join()
    std::string out;
    std::string err;
};

// Runs a program to its end. `environment` adds NAME=value pairs to the test's own.
Finished run_program(const std::vector<std::string>& command,
                     const std::vector<std::string>& environment = {});

// Replaces the calling child by a program.
[[noreturn]] void exec_program(const std::vector<std::string>& command);

}  // namespace test
