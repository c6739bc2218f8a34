// Happens-before among the caches of one segment, by vector clocks. A cache is a process.
//
// Events are numbered by one counter for the whole segment. A clock holds two such times for each
// cache, since some synchronisation can be followed exactly and some only guessed at:
//
//   sure   Events up to here come first, through a libxmp object, a fork or a wait for a child.
//          Only this is ever held against the program.
//   maybe  Events up to here may come first, through a pipe, a semaphore or a polled flag as well.
//          This only ever excuses it.
#pragma once

#include <sys/types.h>

#include <map>
#include <span>
#include <thread>
#include <vector>

#include "shadow.hpp"

namespace xmp::check {

using Time = uint64_t;
using CacheId = uint16_t;

// All calls but the constructor and lock() need the lock.
class Order {
public:
    // Names a mutex, barrier or condition alike in every process.
    using Key = uint64_t;

    explicit Order(Shadow& shadow) : shadow_(shadow) {}

    void lock();
    void unlock() { shadow_.unlock(); }

    // In a forked child, before it first locks: the cache is the parent's.
    void disown() { started_ = false; }

    // Gives this process a cache, after it has opened the segment or been forked.
    void start(bool forked);
    void before_fork();
    void end();
    void child_ended(pid_t child);

    void locked(Key mutex, bool owner_died);
    void unlocking(Key mutex);
    void signalling(Key condition);
    void woken(Key condition);
    void arriving(Key barrier);
    void passed(Key barrier, unsigned count);
    void gave_up(Key barrier);

    // Synchronisation through the kernel, with who knows whom.
    void sending();
    void received();

    // This cache has loaded what `other` wrote back at `time`, as from a flag.
    void observed(CacheId other, Time time);

    Time tick() { return ++root_->now; }
    CacheId self() const { return self_; }
    Time birth() const { return root_->caches[self_].born; }
    pid_t pid(CacheId cache) const { return root_->caches[cache].pid; }
    bool holds_mutex() const { return held_ != 0; }

    bool surely_after(CacheId other, Time time) const;
    bool maybe_after(CacheId other, Time time) const;
    bool born_after(CacheId other, Time time) const;

    // The calling thread itself, and not just its process, has synchronised since then.
    bool acquired_since(Time time) const;

    // The event belongs to an earlier user of that id, or its record may be torn.
    bool forgotten(CacheId cache, Time time) const { return time < root_->caches[cache].born; }

    // The core died, or may have, before it had the chance to write the store back.
    bool forgiven(CacheId cache, Time time) const { return time < root_->caches[cache].forgiven; }

    // The cache has since unlocked its last mutex, or arrived with none held.
    bool settled(CacheId cache, Time time) const { return time < root_->caches[cache].settled; }

    bool crashed(CacheId cache) const;

private:
    static constexpr size_t most_caches = 2048;

    struct Known {
        Time sure;
        Time maybe;
    };

    struct Clock {
        Place entries;
        uint32_t size;
    };

    struct Cache {
        Time born;
        Time forgiven;
        Time settled;
        Clock clock;
        pid_t pid;
        bool ended;  // in good order
    };

    struct Root {
        Time now;
        Clock kernel;
        uint32_t started;  // ids are taken in turn
        CacheId locker;
        Cache caches[most_caches];
    };

    struct Object {
        Clock released;
        Clock completed;  // a barrier's, as of its last full round
        uint64_t round;
        uint32_t arrivals;
        bool crowded;  // more cores than its count have been at the barrier at once
        bool held;
        CacheId holder;
    };

    enum class Certainty { sure, maybe };

    Object& object(Key key) { return shadow_.find_or_add<Object>(Shadow::Table::objects, key); }
    Clock& own() const { return root_->caches[self_].clock; }
    std::span<Known> entries(const Clock& clock) const;
    std::span<Known> grown(Clock& clock, size_t size);
    void join(Clock& into, std::span<const Known> from, Certainty certainty = Certainty::sure);
    void note_settled();
    void acquire(std::span<const Known> from);
    void release(Clock& into);
    void follow(CacheId other);
    Cache* latest_of(pid_t process) const;

    Shadow& shadow_;
    Root* root_ = nullptr;
    CacheId self_ = 0;
    bool started_ = false;
    size_t held_ = 0;
    std::map<std::thread::id, Time> acquired_;
    std::map<std::thread::id, uint64_t> rounds_;  // of each thread's last arrival
    std::vector<Known> at_fork_;
    std::vector<Known> at_birth_;
};

}  // namespace xmp::check
