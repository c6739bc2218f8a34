// The kernel's calls for sleeping and waking, between processes.
#pragma once

#include <climits>
#include <cstdint>
#include <optional>
#include <span>

#include "clock.hpp"
#include "core/contract.hpp"

namespace xmp::os {

namespace futex {

using core::Word;

inline constexpr int everyone = INT_MAX;
inline constexpr size_t most_waiters = 128;

// The kernel's struct futex_waitv, which older headers lack.
struct Waiter {
    uint64_t value;
    uint64_t address;
    uint32_t flags;
    uint32_t reserved;

    static Waiter on(const Word* word, Word expected) {
        constexpr uint32_t size_32 = 2;
        return {expected, reinterpret_cast<uintptr_t>(word), size_32, 0};
    }
};

// Sleeps until one of the words is woken or the clock reaches `until`, unless one of them has
// changed. Where futex_waitv is missing or denied, it heeds only the first.
core::Woke sleep(std::span<const Waiter> words, uint64_t until);

// The same, but it gives nothing if it cannot heed them all. After a wake-up, `woken` is the index
// of one word that had one.
std::optional<core::Woke> sleep_on_all(std::span<const Waiter> words, uint64_t until,
                                       size_t& woken);

// A signal may end it sooner. It is no cancellation point.
void sleep_until(uint64_t until);

// False once a sleep has found that it can heed only one word.
bool heeds_many();

// False if nobody was asleep. The memory may have been unmapped.
bool wake(const Word* word, int count);

// It wakes none of them.
Word sleepers_on(const Word* word);

// Moves one sleeper from a word that is 0 to another word, without waking it.
void move_one(const Word* from, const Word* to);

}  // namespace futex
}  // namespace xmp::os
