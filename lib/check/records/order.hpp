// Happens-before among the caches of one segment, by vector clocks. A cache is a process.
//
// Events are numbered by one counter for the whole segment. A clock holds two such times for each
// cache, since some synchronisation can be followed exactly and some only guessed at:
//
//   sure   Events up to here come first, through a libxmp object, a flag, a doorbell, a fork or a
//          wait for a child.
//   maybe  Events up to here may come first, through a pipe or a socket as well. This excuses the
//          program, and counts against it only at a load that really is stale.
//
// Any store may turn out to be a flag, and whoever loads it needs the storer's clock as it was
// then. So each cache logs the latest changes to its clock, and the loader undoes them in a copy.
#pragma once

#include <sys/types.h>

#include <map>
#include <span>
#include <thread>
#include <vector>

#include "shadow.hpp"
#include "siblings.hpp"

namespace xmp::check {

using CacheId = uint16_t;

// All calls but the constructor and lock() need the lock.
class Order {
public:
    // Names an object or a doorbell alike in every process.
    using Key = uint64_t;

    static constexpr size_t most_caches = 2048;

    explicit Order(Shadow& shadow) : shadow_(shadow) {}

    void lock();
    void unlock() { shadow_.unlock(); }

    // In a forked child, before it first locks: the cache is the parent's.
    void disown() { started_ = false; }

    // Gives this process a cache, after it has opened the segment or been forked. Returns a time
    // no later than that at which the cache was filled.
    Time start(bool forked);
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

    // This cache has loaded what `other` stored at `time`.
    void saw(CacheId other, Time time);

    // Each gives the time of a new event.
    Time tick();
    Time storing();

    Time now() const { return root_->now; }
    Time last_store() const { return root_->last_store; }
    CacheId self() const { return self_; }
    pid_t pid(CacheId cache) const { return root_->caches[cache].pid; }
    bool holds_mutex() const { return held_ != 0; }

    bool surely_after(CacheId other, Time time) const;
    bool maybe_after(CacheId other, Time time) const;
    bool born_after(CacheId other, Time time) const;

    // The calling thread itself, and not just its process, has synchronised since then.
    bool acquired_since(Time time) const;
    bool received_since(Time time) const;

    // The event belongs to an earlier user of that id, or its record may be torn.
    bool forgotten(CacheId cache, Time time) const { return time < root_->caches[cache].born; }

    // The core died, or may have, before it had the chance to write the store back.
    bool forgiven(CacheId cache, Time time) const { return time < root_->caches[cache].forgiven; }

    // The cache has since unlocked its last mutex, or arrived with none held.
    bool settled(CacheId cache, Time time) const { return time < root_->caches[cache].settled; }

    bool has_threads(CacheId cache) const { return root_->caches[cache].has_threads; }
    bool ended(CacheId cache) const { return root_->caches[cache].ended; }
    bool stopped(CacheId cache) const;
    bool crashed(CacheId cache) const;

private:
    static constexpr size_t logged_changes = 512;

    struct Known {
        Time sure;
        Time maybe;
    };

    struct Clock {
        Place entries;
        uint32_t size;
    };

    struct Change {
        Time when;
        Known before;
        CacheId of;
    };

    struct Cache {
        Time born;
        Time forgiven;
        Time settled;
        Clock clock;
        Place log;  // a ring of changes to the clock
        uint64_t changes;
        pid_t pid;
        bool ended;  // in good order
        bool has_threads;
    };

    struct Root {
        Time now;
        Time last_store;  // or release, by any cache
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

    // When a thread last did each.
    struct Thread {
        Time acquired;
        Time received;
        uint64_t round;  // of its last arrival
    };

    enum class Certainty { sure, maybe };

    Object& object(Key key) { return shadow_.find_or_add<Object>(Shadow::Table::objects, key); }
    Clock& own() const { return root_->caches[self_].clock; }
    std::span<Known> entries(const Clock& clock) const;
    std::span<Known> grown(Clock& clock, size_t size);
    void join(Clock& into, std::span<const Known> from, Certainty certainty = Certainty::sure);
    void log_change(size_t of, Known before);
    void learn(CacheId other, Known known);
    Thread& thread() const { return threads_[std::this_thread::get_id()]; }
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
    mutable std::map<std::thread::id, Thread> threads_;
    std::vector<Known> at_fork_;
    std::vector<Known> at_birth_;
};

}  // namespace xmp::check
