// The rules, for one process's cache over one segment. docs/coherence.md states them in words.
//
// Every byte that the program has stored to has a stamp, which all processes share: who stored
// last, and when that was written back. Every line that this process has touched has a private
// record of what its copy is sure to hold. Only the program's own operations change either, so the
// simulator's evictions have no say.
#pragma once

#include <bitset>
#include <map>
#include <set>
#include <thread>
#include <tuple>
#include <unordered_map>

#include "order.hpp"
#include "report.hpp"
#include "stack.hpp"

namespace xmp::check {

using core::line_size;

// The program's thread, at some call or access.
struct Caller {
    int16_t core;
    Stack stack;
};

// A point after which another core may use this one's stores.
enum class Release : uint8_t { none, unlock, wait, signal, arrival, fork, exit, handover };

// All calls need order().lock(). Offsets are into the segment's heap.
class Checker {
public:
    explicit Checker(const os::Segment& segment);

    Order& order() { return order_; }

    void start(bool forked);
    void name(size_t offset, size_t size, const char* name);

    void load(size_t offset, size_t size, const Caller& caller);
    void store(size_t offset, size_t size, const Caller& caller);
    void write_back(size_t offset, size_t size, const Caller& caller);
    void invalidate(size_t offset, size_t size, const Caller& caller);
    void release(Release how, const Stack& stack);

private:
    struct Stamp {
        uint64_t stored : 48;  // 0 for none
        uint64_t cache : 13;
        uint64_t release : 3;   // the first that its thread made while the store was unwritten
        uint64_t written : 48;  // 0 for not yet
        int64_t core : 16;
        Place site;
        Place release_site;
    };
    using Stamps = std::array<Stamp, line_size>;

    struct Copy {
        size_t offset;
        Stamps* stamps;               // null until anyone stores to the line
        Time fetched;                 // by the last invalidate, or at this cache's birth
        std::thread::id invalidator;  // the last, if any
        bool dirty;
        // Bytes that are in the copy, though nothing ordered them before the fetch.
        std::bitset<line_size> by_luck;
    };

    // The lines that a thread has stored to since its last release.
    struct Unreleased {
        int16_t core;
        std::set<Copy*> lines;
    };

    struct Named {
        size_t size;
        std::string name;
    };

    // One party to a mistake.
    struct Party {
        const char* what;
        CacheId cache;
        int core;
        Place site;
    };

    template <class Action>
    void for_lines(size_t offset, size_t size, Action act);
    Copy& copy_of(size_t line);
    template <class Ordered>
    void note_luck(Copy& copy, Ordered ordered);

    bool is_foreign(const Stamp& stamp) const;
    bool is_excused(const Stamp& stamp) const;
    bool is_own_unwritten(const Stamp& stamp) const;
    bool is_late(const Stamp& stamp) const;
    static bool is_missing(const Copy& copy, const Stamp& stamp);

    void check_load(Copy& copy, size_t byte, const Caller& caller);
    void check_overlap(const Copy& copy, size_t byte, const Party& store);

    Place site_of(const Stack& stack);
    Party party(const char* what, const Caller& caller);
    static Party store_of(const Stamp& stamp);
    void report_late(size_t offset, const Stamp& stamp, const Party& user);
    void report(Mistake mistake, size_t offset, std::initializer_list<Party> parties);

    const os::Segment& segment_;
    const bool writes_through_;
    Shadow shadow_;
    Order order_{shadow_};
    std::unordered_map<size_t, Copy> copies_;
    std::map<std::thread::id, Unreleased> unreleased_;
    std::map<Stack, Place> sites_;
    std::map<size_t, Named> names_;
    std::set<std::tuple<Mistake, Place, Place>> reported_;
};

}  // namespace xmp::check
