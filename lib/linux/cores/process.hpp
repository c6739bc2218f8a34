// What this process keeps about its open segments and its threads' cores, and the lock that guards
// it. handles.cpp, threads.cpp and fork.cpp each look after one part.
#pragma once

#include <pthread.h>

#include <mutex>
#include <optional>
#include <unordered_map>
#include <vector>

#include "linux/system/quiet.hpp"
#include "local_core.hpp"

namespace xmp::os {

struct Opened {
    std::shared_ptr<OpenSegment> segment;
    size_t opens;
    bool needs_recovery;
    bool used = false;  // by a core with an id
};

// A closed segment leaves `opened` at once, but stays mapped while any of `cores` refers to it.
struct Process {
    std::mutex mutex;
    std::vector<Opened> opened;
    std::unordered_map<LocalCore*, std::unique_ptr<LocalCore>> cores;
    std::optional<pthread_key_t> thread_end;  // until the library is unloaded
    bool exiting = false;
    bool caches_are_off = false;
    std::vector<std::shared_ptr<OpenSegment>> mapped_until_exit;
    unsigned exit_watches = 0;

    // Has exit() set `exiting` before it destroys any static object that exists now, unless that
    // has been done for this segment. It backs up is_inside_exit(), which sees only one stack.
    void watch_exit(Opened& entry);

    // Null if there is none.
    template <class Predicate>
    Opened* find(Predicate matches) {
        for (Opened& entry : opened) {
            if (matches(*entry.segment)) {
                return &entry;
            }
        }
        return nullptr;
    }

    // Fails if the segment is not open.
    Opened& entry_of(const xmp_segment* handle);

    template <class Action>
    void for_each_cache(Action act) const {
        for (const Opened& entry : opened) {
            if (entry.segment->cache) {
                act(*entry.segment->cache);
            }
        }
    }

    void write_all_through() const {
        for_each_cache([](sim::Cache& cache) { cache.write_through(); });
    }
};

// Never destroyed, as threads may outlive main().
Process& process();

// Whether any open segment has a simulated cache.
extern std::atomic<bool> simulating;

// Holds the process's mutex.
class Locked {
public:
    Locked();

private:
    Quiet quiet_;
    std::scoped_lock<std::mutex> lock_;
};

[[noreturn]] void fail_not_open();

}  // namespace xmp::os
