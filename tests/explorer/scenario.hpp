// What is to be explored: a few cores' code, and the memory that they share.
#pragma once

#include <array>
#include <functional>
#include <string>
#include <vector>

#include "core/barrier.hpp"
#include "core/condition.hpp"
#include "core/mutex.hpp"
#include "request.hpp"

namespace xmp::explorer {

inline constexpr unsigned most_cores = 3;

// Cores have the identities 1, 2 and 3. This one died before the scenario began.
inline constexpr Identity departed = 7;

struct alignas(core::line_size) Datum {
    Word value;
};

struct Layout {
    core::MutexState mutex[2];
    core::ConditionState condition;
    core::BarrierState barrier;
    core::Seat seats[4];
    Datum data[4];
};

// Gives cores their addresses, and is never read or written: the contents are in each World.
inline Layout shared;

inline unsigned word_at(const void* address) {
    const auto offset = static_cast<const char*>(address) - reinterpret_cast<const char*>(&shared);
    return static_cast<unsigned>(offset) / sizeof(Word);
}

// Names the wait list at the object that has this label. Never 0.
inline Word list_of(const Word* label) {
    return word_at(label) + 1;
}

// A scenario's own record of what has happened. Unlike memory, all cores see it at once.
using Notes = std::array<Word, 4>;

enum class Caches { coherent, incoherent };

struct Scenario {
    std::string name;
    Caches caches = Caches::coherent;
    std::vector<std::function<void()>> cores = {};  // NOLINT(*-member-init): gcc wants it
    // Fills in memory, which starts zeroed.
    std::function<void(Layout&)> set_up = [](Layout&) {};
    // Judges each state in which all cores have ended: a complaint, or null.
    std::function<const char*(const Notes&)> at_end = [](const Notes&) { return nullptr; };
    // Words that nobody may write, so that reading one needs no place in the schedule.
    std::vector<const Word*> constants = {};  // NOLINT(*-member-init): gcc wants it
    // Wake-ups that nobody here sent, as from an earlier user of the address.
    Word stray_wakes = 0;
    // Whether sleeps time out once a core has died. If not, only watch() tells of a death.
    bool safety_net = true;
    // Whether others may wait for a mortal core's death.
    bool mortals_must_die = false;
    // Whether anybody looks at who is checked in.
    bool destroys = false;
    // Whether the store of a cas() may be seen late, as on RISC-V and POWER. Needs coherent caches.
    bool late_swaps = false;
    // Whether the mutex may be due to another core. If not, the platform gives no advice.
    bool turns = true;
    // Whether an unlock or a post may choose whom to wake. Its choice may be old, so it is any
    // other core, wherever that is by now.
    bool rings = false;
    // Whether to merge equal points. That tries every mix of the values that a core has loaded,
    // which are too many in an object of many words.
    bool merges = true;
    // Whether one larger object lies over the start of the Layout, whose names then mean nothing.
    bool overlaid = false;
};

}  // namespace xmp::explorer
