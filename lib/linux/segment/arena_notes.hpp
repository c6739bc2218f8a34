// What one process keeps about its arenas, if their cache is simulated or their saves are checked.
#pragma once

#include <atomic>
#include <map>
#include <optional>
#include <vector>

#include "core/contract.hpp"

namespace xmp::os {

struct ArenaNote {
    // The arena's `serial` when this process's cache last had all of it.
    std::optional<core::Word> fetched;

    // The rest is for the thread that is in a transaction.
    std::atomic<core::Identity> writer{0};
    size_t size = 0;
    std::vector<char> before;     // the bytes that the log covers, if saves are checked
    std::vector<bool> permitted;  // for each, whether it may change
};

struct ArenaNotes {
    std::atomic<bool> check_saves{false};

    // The process must be locked to find a note, or to use its `fetched`.
    std::map<const void*, ArenaNote> by_address;
};

}  // namespace xmp::os
