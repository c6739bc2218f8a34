// What every program shares: its log, and how it ends.
#pragma once

#include <functional>
#include <stdexcept>
#include <string>

namespace program {

inline constexpr int exit_right = 0;
inline constexpr int exit_wrong = 1;
inline constexpr int exit_usage = 2;

struct UsageError : std::runtime_error {
    using std::runtime_error::runtime_error;
};

// Thrown to end the program once its destructors have run.
struct Finished {};
struct Interrupted {
    int signal;
};

// Runs the body of main(), and turns what it throws into a message and an exit status.
int run(const char* name, const std::function<int()>& body);

// To standard error.
void log_info(const std::string& text);
void log_error(const std::string& text);

}  // namespace program
