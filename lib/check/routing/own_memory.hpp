// The memory that a core has to itself: static, stack and heap.
//
// Nothing says which of it a device will touch, so every store is noted. That is all, until a cache
// call or an access through the alias names the line. From then on the line is "followed": its
// noted stores are handed to a checker, and so is all that happens to it.
//
// The program's own bytes play the cache. The alias is a mirror of the address space, and plays
// memory. Bytes move between the two as on the chip, except that no store is ever lost: this memory
// also holds return addresses, and the heap's own records.
#pragma once

#include <unordered_set>

#include "check/rules/checker.hpp"
#include "linux/api/observer.hpp"

namespace xmp::check {

// All calls need the process's lock.
class OwnMemory {
public:
    explicit OwnMemory(const Ram& ram);

    // Null until a line is followed.
    Checker* checker() { return followed_.empty() ? nullptr : &checker_; }

    // `address` is the same in an alias. These two say whether any of the bytes are followed.
    bool load(uintptr_t address, size_t size, const Stack& stack);
    bool store(uintptr_t address, size_t size, const Stack& stack);
    void take_order(uintptr_t address, size_t size);

    void maintain(os::Upkeep what, uintptr_t address, size_t size, const Stack& stack);

    // For a switch of the cache. A chip's is off at first, so the stores so far went to memory.
    void forget_noted() { noted_.clear(); }

    // The bytes have been freed, or their function has returned.
    void forget(uintptr_t begin, uintptr_t end);

    // The first followed line at or after the address; all ones if there is none.
    uintptr_t next_followed(uintptr_t address) const;

    // Each gives an address of its own kind as it is.
    uintptr_t alias_of(uintptr_t address);
    static uintptr_t cached(uintptr_t address);

    bool has_device() const { return has_device_; }

    // How many lines have been followed so far. Any thread may read it without the lock.
    static inline std::atomic<size_t> follows{0};

private:
    using Bytes = std::bitset<line_size>;

    struct Noted {
        Bytes bytes;
        const Stack* stack;
        Time time;
        int16_t core;
        bool dropped;  // by an invalidate of the whole cache, so only a device's load can miss it
    };

    struct Followed {
        Bytes unwritten;  // the alias has yet to get them
        Bytes by_alias;   // the alias has the latest store to them
        // What the program's byte held when that was last so. If it differs, the checker has missed
        // a store, which is the later one.
        char twin[line_size];
    };

    template <class Action>
    void for_lines(uintptr_t address, size_t size, Action act) const;
    Access access_of(uintptr_t address, size_t size, const Stack& stack) const;
    void note(uintptr_t line, Bytes bytes, const Stack& stack);
    void drop_noted();
    Followed& follow(uintptr_t line, bool device_loads = false);
    void fill_alias(uintptr_t line, Followed& state, Bytes bytes) const;
    void fetch(uintptr_t line, Followed& state) const;
    void move(os::Upkeep what, uintptr_t line, Followed& state) const;

    const Ram ram_;
    Checker checker_;
    bool has_device_ = false;
    std::unordered_set<Stack, StackHash> stacks_;
    std::unordered_map<uintptr_t, std::vector<Noted>> noted_;  // for each line, oldest first
    std::map<uintptr_t, Followed> followed_;
};

// Whether the process's cache is switched off, so that every access goes past it.
extern std::atomic<bool> cache_is_off;

}  // namespace xmp::check
