// Looking at segments from outside. Nothing here blocks, writes or takes a core id. Names are
// the segment's own bytes, which may be anything.
#pragma once

#include <cstdint>
#include <optional>
#include <stdexcept>
#include <string>
#include <vector>

#include <xmp/xmp.h>

namespace xmp::inspect {

struct Error : std::runtime_error {
    Error(int error, const char* sentence) : std::runtime_error(sentence), code(error) {}
    int code;  // an errno value
};

// The present or last holder of an id.
struct Core {
    uint32_t id;
    uint32_t pid;
    uint32_t tid;
    std::string program;
    bool alive;
    xmp_counters counters;
};

struct Object {
    std::string name;
    std::string kind;
    uint64_t size;
    std::optional<std::string> part_of;  // the guarded data whose lock or initialiser it is
};

struct Mutex {
    std::string name;
    const char* state;  // "free", "held", "abandoned" or "unrepaired"
    std::optional<uint32_t> owner_id;
    std::optional<Core> owner;  // empty if a dead owner's id has gone to another core
    bool sleepers;
};

struct Barrier {
    std::string name;
    uint32_t count;
    uint32_t arrived;
    uint32_t members;
    bool broken;
    std::optional<uint32_t> broken_by;
};

struct RwLock {
    std::string name;
    const char* state;  // "free", "read", "written", "abandoned" or "unrepaired"
    std::optional<Core> writer;
    std::vector<Core> readers;  // the living
};

struct Semaphore {
    std::string name;
    uint32_t value;
    bool undo;
    std::vector<Core> holders;  // the living
};

struct Queue {
    std::string name;
    uint32_t capacity;
    uint32_t message_size;
    uint32_t queued;
    uint32_t claimed;  // by the living or the dead
    uint32_t reserved;
    bool closed;
    std::vector<Core> claimers;  // these two have each living holder once
    std::vector<Core> reservers;
};

struct Arena {
    RwLock lock;  // with the arena's name; if it is "abandoned", the next transaction recovers
    bool damaged;
    uint64_t size;
    uint64_t used;  // at the end of the last transaction
    uint64_t free;
    uint32_t recoveries;
};

// A living core that has gone to sleep in a call.
struct Wait {
    Core core;
    std::string kind;
    std::optional<std::string> object;  // its name, or that of the data around it
    std::optional<uint64_t> offset;     // within that data
    double seconds;
    std::vector<Core> blockers;  // the cores without which the wait cannot end
};

// Each waits for the next, and the last for the first.
using Deadlock = std::vector<Wait>;

// The parts are read one after another, while the segment's users carry on.
struct Snapshot {
    xmp_segment_options options;
    uint64_t free;  // bytes for further objects
    uint64_t free_for_names;
    uint32_t deaths;
    uint32_t recoveries;
    std::vector<Core> cores;
    std::vector<Object> objects;
    std::vector<Mutex> mutexes;
    std::vector<Barrier> barriers;
    std::vector<RwLock> rwlocks;
    std::vector<Semaphore> semaphores;
    std::vector<Queue> queues;
    std::vector<Arena> arenas;
    std::vector<Wait> waits;
    std::vector<Deadlock> deadlocks;
};

// A segment in /dev/shm, or any other file.
struct Place {
    std::string name;  // the segment's, with its leading slash, or the path
    std::string path;
};

// These throw Error.

// From a name as the user gave it.
Place named(const std::string& name);

// Those in /dev/shm that the caller can read, in order.
std::vector<Place> segments();

// EAGAIN if it is not set up yet; otherwise the codes are those of xmp_segment_open().
Snapshot snapshot(const Place& place);

// Whether any process has it open. It may be damaged.
bool in_use(const Place& place);

}  // namespace xmp::inspect
