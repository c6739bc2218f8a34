// Printing each mistake once, and making the run fail.
#pragma once

#include <functional>
#include <string>
#include <vector>

namespace xmp::check {

inline constexpr int failure_status = 66;

enum class Mistake {
    late_writeback,
    stale_load,
    stale_store,
    discarded_store,
    shared_line,
    device_misses_store,
    stale_after_device,
    evicted_over_device,
    both_views,
    cached_atomic,
    poll_without_invalidate,
    poll_without_write_back,
};

struct Event {
    const char* what;
    int core;  // -1 if it has no id
    int pid;
    std::vector<std::string> where;  // innermost first
};

struct Report {
    Mistake mistake;
    std::function<std::string()> data;
    std::vector<Event> events;  // the first two tell one report from another
    bool under_mutex;           // the process that found it holds one
};

// Call once, before the program can fork.
void start_reporting();

// Prints it, unless it looks like the same mistake as an earlier one.
void print(const Report& report);

// Says how many this process has left out.
void print_counts();

// True the first time that any process of the family asks.
bool may_warn();

// Of a cache call on memory that nothing else uses. It does not fail the run.
void warn_unchecked(const void* address, const std::vector<std::string>& where);

// The status to exit with, in place of the program's.
int exit_status(int status);

// For when checking cannot go on.
[[noreturn]] void give_up(const char* reason);

}  // namespace xmp::check
