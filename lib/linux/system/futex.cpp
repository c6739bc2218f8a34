#include "futex.hpp"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>

namespace xmp::os {
namespace {

#ifdef SYS_futex_waitv
constexpr long waitv_call = SYS_futex_waitv;
#else
constexpr long waitv_call = 449;  // on every architecture but Alpha and MIPS
#endif

std::atomic<bool> waitv_works{true};

// Returns the result or -errno. A lock call between a failing call and the user's look at errno
// must not change it.
template <class... Arguments>
long call(long number, Arguments... arguments) {
    const int saved = errno;
    const long result = syscall(number, arguments...);
    const long outcome = result < 0 ? -errno : result;
    errno = saved;
    return outcome;
}

core::Woke outcome_of(long result) {
    if (result >= 0) {
        return core::Woke::by_wake;
    }
    return result == -ETIMEDOUT ? core::Woke::by_time : core::Woke::early;
}

}  // namespace

namespace futex {

std::optional<core::Woke> sleep_on_all(std::span<const Waiter> words, uint64_t until,
                                       size_t& woken) {
    if (heeds_many()) {
        const uint64_t deadline[2] = {until / second, until % second};
        const long result =
            call(waitv_call, words.data(), words.size(), 0, deadline, CLOCK_MONOTONIC);
        if (result >= 0 || result == -ETIMEDOUT || result == -EAGAIN || result == -EINTR) {
            woken = static_cast<size_t>(result);
            return outcome_of(result);
        }
        if (result != -ENOMEM && result != -EFAULT) {
            waitv_works.store(false, std::memory_order_relaxed);
        }
    }
    return std::nullopt;
}

core::Woke sleep(std::span<const Waiter> words, uint64_t until) {
    size_t woken = 0;
    if (const auto woke = words.size() > 1 ? sleep_on_all(words, until, woken) : std::nullopt) {
        return *woke;
    }
    const long deadline[2] = {static_cast<long>(until / second), static_cast<long>(until % second)};
    return outcome_of(call(SYS_futex, static_cast<uintptr_t>(words[0].address), FUTEX_WAIT_BITSET,
                           static_cast<Word>(words[0].value), deadline, nullptr,
                           FUTEX_BITSET_MATCH_ANY));
}

void sleep_until(uint64_t until) {
    const Word unused = 0;
    const Waiter words[] = {Waiter::on(&unused, 0)};
    sleep(words, until);
}

bool heeds_many() {
    return waitv_works.load(std::memory_order_relaxed);
}

bool wake(const Word* word, int count) {
    return call(SYS_futex, word, FUTEX_WAKE, count) > 0;
}

// It moves them to where they are.
Word sleepers_on(const Word* word) {
    const long count = call(SYS_futex, word, FUTEX_CMP_REQUEUE, 0, long{everyone}, word,
                            __atomic_load_n(word, __ATOMIC_RELAXED));
    return count > 0 ? static_cast<Word>(count) : 0;
}

void move_one(const Word* from, const Word* to) {
    call(SYS_futex, from, FUTEX_CMP_REQUEUE, 0, 1L, to, 0);
}

}  // namespace futex
}  // namespace xmp::os
