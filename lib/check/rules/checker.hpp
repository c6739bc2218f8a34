// The rules, for one process's cache over one Ram. docs/checking.md states them in words.
//
// Every byte that the program has stored to has a stamp, which all processes share: who stored
// last, and when that reached memory. Every line that this process has touched has a private record
// of what its copy holds. The simulator neither evicts nor prefetches under the checker, and moves
// lines only under its lock, so these records say which store a load sees.
//
// checker.cpp keeps the records through cache calls and releases. loads.cpp, stores.cpp and
// polls.cpp judge accesses.
#pragma once

#include <chrono>
#include <thread>

#include "check/reports/blame.hpp"

namespace xmp::check {

// An access or a cache call by one of the program's threads.
struct Access {
    size_t offset;  // in the Ram
    size_t size;
    bool uncached;
    int16_t core;
    Stack stack;
};

// All calls need order().lock().
class Checker {
public:
    explicit Checker(const Ram& ram);

    Order& order() { return order_; }
    Blame& blame() { return blame_; }

    void start(bool forked);
    void end(const Stack& stack);
    void release(Release how, const Stack& stack, std::thread::id by = std::this_thread::get_id());

    void load(const Access& access);
    void store(const Access& access);
    void update(const Access& access);  // an atomic load and store

    // The part of a load that puts the thread after the stores that it sees.
    void take_order(const Access& access);

    // The thread loads a flag or a doorbell, perhaps in a loop.
    void looking() {
        if (!polls_.empty()) {
            look_for_stall();
        }
    }

    // Each comes just before the simulator moves the lines.
    void write_back(const Access& call);
    void write_back_all(const Access& call);
    void invalidate(const Access& call);
    void invalidate_all(const Access& call);

    void accept_stale(const Access& call);

    // These three are for a process's own memory.

    // A cached store that was made at that time, before the line was followed.
    void recall(const Access& access, Time time);
    void forget(const Access& range);
    void excuse_discards(bool excused) { excuses_discards_ = excused; }

private:
    // An invalidate, or this cache's birth.
    struct Fetch {
        Time time;
        std::thread::id thread;  // none for a birth
    };

    struct Copy {
        size_t offset;
        Line* line;  // null until anyone stores to it
        Fetch fetch;
        Stamp holds;  // the latest store that the fetch brought
        bool dirty;
        // Bytes that are in the copy, though nothing ordered them before the fetch.
        std::bitset<line_size> by_luck;
    };

    // The lines that a thread has stored to since its last release.
    struct Unreleased {
        int16_t core;
        std::set<Copy*> lines;
    };

    struct Stopwatch {
        std::chrono::steady_clock::time_point last = std::chrono::steady_clock::now();
        std::chrono::nanoseconds waited{};

        // If so, it starts again.
        bool passes(std::chrono::nanoseconds limit);
    };

    // Loads of one byte that have all missed a newer value.
    struct Poll {
        Time progress;  // see progress_of()
        Origin origin;
        bool own_turn;       // it needs an invalidate, and not the writer's write-back
        bool follows_store;  // this process had stored since the line's invalidate
        unsigned loads;
        Stopwatch watch;
    };

    // Calls `act(copy, first, end)` with the bytes of each line that the access covers.
    template <class Action>
    void for_lines(const Access& access, Action act) {
        const size_t end = access.size != 0 ? access.offset + access.size : 0;
        for (size_t line = access.offset & -line_size_; line < end; line += line_size_) {
            act(copy_of(line), std::max(access.offset, line) - line,
                std::min(end - line, line_size_));
        }
    }

    // Calls `act(byte, stamp)` for the live stamps of part of a line. Bytes of one store fare
    // alike, so the first stands for the rest, unless some are allowed to be stale.
    template <class Action>
    void for_stamps(Line& line, size_t first, size_t end, Action act) {
        const bool alike = line.stale_ok.none();
        for (size_t byte = first; byte < end;) {
            Stamp& stamp = line[byte];
            if (is_live(stamp)) {
                act(byte, stamp);
            }
            const Time stored = stamp.stored;
            while (++byte < end && alike && line[byte].stored == stored) {
            }
        }
    }

    // The same for a whole access, as `act(copy, byte, stamp)`.
    template <class Action>
    void for_stamps(const Access& access, Action act) {
        for_lines(access, [&](Copy& copy, size_t first, size_t end) {
            if (copy.line != nullptr) {
                for_stamps(*copy.line, first, end,
                           [&](size_t byte, Stamp& stamp) { act(copy, byte, stamp); });
            }
        });
    }

    // checker.cpp
    Copy& copy_of(size_t line);
    Line& line_of(Copy& copy);
    Place& first_line();
    void write_back_line(Copy& copy, const Access& call);
    void invalidate_line(Copy& copy, const Access& call);
    bool is_in_siblings_hands(const Copy& copy, int core) const;
    void discard_stores(Copy& copy, const Access& call);

    // loads.cpp
    void check_load(Copy& copy, size_t byte, const Access& access);
    bool is_overdue(const Copy& copy, size_t byte, int core) const;
    void see(Copy& copy, Stamp seen, const Access& access);

    // stores.cpp
    Stamp stamp_of(const Access& access, Time time);
    void check_cached_store(Copy& copy, size_t first, size_t end, const Access& access);
    void check_uncached_store(Copy& copy, size_t first, size_t end, const Access& access);
    void check_overlap(const Copy& copy, size_t byte, const Party& store);

    // polls.cpp
    void count_poll(Copy& copy, size_t byte, const Access& access);
    void end_polls();
    void look_for_stall();
    void report_polls(bool (*chosen)(const Poll&, bool stuck));
    void report_poll(const Copy& copy, size_t byte, const Origin& poller, bool own_turn);
    static Time progress_of(const Copy& copy, bool own_turn);

    // stamps.cpp: what a stamp means to the thread that is `core`.
    bool is_live(const Stamp& stamp) const {
        return stamp.stored != 0 && !order_.forgotten(stamp.cache, stamp.stored) &&
               (stamp.written != 0 || !is_excused(stamp));
    }
    bool is_ours(const Stamp& stamp) const { return stamp.cache == order_.self(); }
    bool is_by(const Stamp& stamp, int core) const { return is_ours(stamp) && stamp.core == core; }

    // It was made in another cache, or past this one.
    bool is_foreign(const Stamp& stamp) const {
        return (!is_ours(stamp) || stamp.way == Way::uncached) && is_live(stamp);
    }
    static bool is_missing(const Copy& copy, const Stamp& stamp) {
        return stamp.written == 0 || stamp.written > copy.fetch.time;
    }
    bool is_excused(const Stamp& stamp) const;
    bool is_own_unwritten(const Stamp& stamp) const;
    bool surely_after(const Stamp& stamp, Time time, int core) const;
    bool maybe_after_written(const Stamp& stamp, int core) const;
    bool is_late(const Stamp& stamp, int core) const;
    Party party(const char* what, const Access& access);
    static Party store_of(const Stamp& stamp);
    Party hand_over_of(const Stamp& stamp) const;

    const Ram ram_;
    const size_t line_size_ = ram_.line_size;
    bool excuses_discards_ = false;
    Shadow shadow_;
    Order order_{shadow_};
    Blame blame_{ram_.segment, shadow_, order_};
    Fetch fetch_of_all_{};  // that of every line with no copy
    std::unordered_map<size_t, Copy> copies_;
    std::map<std::thread::id, Unreleased> unreleased_;
    std::map<std::pair<CacheId, int>, Stamp> flags_;  // each core's latest store that gave us order
    std::unordered_map<size_t, Poll> polls_;
    Time last_store_ = 0;     // of this process
    Time stalled_since_ = 0;  // the last store of any, when `stall_` started
    Stopwatch stall_;
};

}  // namespace xmp::check
