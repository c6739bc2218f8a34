// Printing each mistake once, and making the run fail.
#pragma once

#include <string>
#include <vector>

namespace xmp::check {

inline constexpr int failure_status = 66;

enum class Mistake { late_writeback, stale_load, stale_store, discarded_store, shared_line };

struct Event {
    const char* what;
    int core;  // -1 if it has no id
    int pid;
    std::string where;
};

struct Report {
    Mistake mistake;
    std::string data;
    std::vector<Event> events;  // the first two tell one report from another
};

// Call once, before the program can fork.
void start_reporting();

void print(const Report& report);

// The status to exit with, in place of the program's.
int exit_status(int status);

// For when checking cannot go on.
[[noreturn]] void give_up(const char* reason);

}  // namespace xmp::check
