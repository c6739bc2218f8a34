// Finding polls that can never end.
//
// A count alone would not do: a poller may invalidate only now and then, and a writer may lose its
// processor between a store and its write-back. So a load that misses a newer value is reported
//
//   - once it has been repeated for a long time;
//   - once it has been repeated many times, and the core that could have helped it ends; or
//   - once its core has waited a long time for something else, and no core has stored meanwhile.
//     That is a lost wake-up: one look at a flag decided that no doorbell was needed.
#include <utility>

#include "checker.hpp"

namespace xmp::check {
namespace {

using namespace std::chrono_literals;

constexpr unsigned many_loads = 64;
constexpr auto wait_for_own_core = 500ms;
constexpr auto wait_for_others = 1500ms;

// A program with more than this is sweeping a buffer, not polling.
constexpr size_t most_polls = 4096;

}  // namespace

bool Checker::Stopwatch::passes(std::chrono::nanoseconds limit) {
    // A longer gap between two looks counts as this: the whole machine may have stood still.
    constexpr std::chrono::nanoseconds longest_gap = 50ms;
    const auto now = std::chrono::steady_clock::now();
    waited += std::min(now - std::exchange(last, now), longest_gap);
    if (waited < limit) {
        return false;
    }
    waited = {};
    return true;
}

// It changes with the step that the poll is waiting for.
Time Checker::progress_of(const Copy& copy, bool own_turn) {
    return own_turn ? copy.fetch.time : copy.line->landed.written;
}

void Checker::count_poll(Copy& copy, size_t byte, const Access& access) {
    if (polls_.size() > most_polls) {
        polls_.clear();
    }
    // Otherwise the poller has all that memory has.
    const bool own_turn = !access.uncached && copy.line->landed.written > copy.fetch.time;
    const Time progress = progress_of(copy, own_turn);
    Poll& poll = polls_[copy.offset + byte];
    if (poll.loads == 0 || poll.progress != progress) {
        poll = {progress, {}, own_turn, false, 0, {}};
    }
    poll.origin = party("", access).origin;
    poll.follows_store = last_store_ > copy.fetch.time;
    poll.loads = std::min(poll.loads + 1, many_loads);

    const bool many = !own_turn && poll.loads == many_loads;
    if (many) {
        copy.line->poller = poll.origin;
        copy.line->polled_byte = static_cast<uint32_t>(byte);
    }
    if (poll.watch.passes(own_turn ? wait_for_own_core : wait_for_others) ||
        (many && order_.ended((*copy.line)[byte].cache))) {
        report_poll(copy, byte, poll.origin, own_turn);
    }
}

void Checker::look_for_stall() {
    if (std::exchange(stalled_since_, order_.last_store()) != order_.last_store()) {
        stall_ = {};
    } else if (stall_.passes(wait_for_others)) {
        // A look that came straight after its invalidate was as fresh as a look can be.
        report_polls([](const Poll& poll, bool stuck) {
            return poll.own_turn ? poll.follows_store : stuck;
        });
    }
}

void Checker::end_polls() {
    report_polls([](const Poll& poll, bool stuck) {
        return stuck && poll.own_turn && poll.loads == many_loads;
    });
    for (const auto& [offset, copy] : copies_) {
        if (copy.dirty && copy.line->poller.site != 0 &&
            is_own_unwritten((*copy.line)[copy.line->polled_byte])) {
            report_poll(copy, copy.line->polled_byte, copy.line->poller, /*own_turn=*/false);
        }
    }
}

// A poll is stuck if the step that it waited for has still not come.
void Checker::report_polls(bool (*chosen)(const Poll&, bool stuck)) {
    for (const auto& [offset, poll] : polls_) {
        const Copy& copy = copy_of(offset & -line_size_);
        if (chosen(poll, poll.progress == progress_of(copy, poll.own_turn))) {
            report_poll(copy, offset - copy.offset, poll.origin, poll.own_turn);
        }
    }
}

void Checker::report_poll(const Copy& copy, size_t byte, const Origin& poller, bool own_turn) {
    const Stamp& stamp = (*copy.line)[byte];
    const Mistake mistake =
        own_turn ? Mistake::poll_without_invalidate : Mistake::poll_without_write_back;
    if (copy.line->stale_ok[byte] || !is_live(stamp) ||
        blame_.has_reported(mistake, stamp.site, poller.site)) {
        return;
    }
    if (own_turn
            ? is_foreign(stamp)
            : stamp.written == 0 && !order_.stopped(stamp.cache) && !order_.crashed(stamp.cache)) {
        blame_.report(mistake, copy.offset + byte, {store_of(stamp), {"load", poller}});
    }
}

}  // namespace xmp::check
