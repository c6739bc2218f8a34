// Finding polls that can never end.
//
// A count alone would not do: a poller may invalidate only now and then, and a writer may lose its
// processor between a store and its write-back. So a poll is reported once it has lasted long, or
// once it has made many loads and the core that could have helped it ends.
#include <utility>

#include "checker.hpp"

namespace xmp::check {
namespace {

using namespace std::chrono_literals;

constexpr unsigned many_loads = 64;
constexpr auto wait_for_invalidate = 500ms;
constexpr auto wait_for_write_back = 1500ms;

// A longer gap between two loads counts as this: the whole machine may have stood still.
constexpr auto longest_gap = 50ms;

// A program with more than this is sweeping a buffer, not polling.
constexpr size_t most_polls = 4096;

}  // namespace

// Otherwise the poller has all that memory has, and it is the writer's turn.
bool Checker::needs_invalidate(const Copy& copy, bool uncached) {
    return !uncached && copy.line->landed.written > copy.fetch.time;
}

// It changes with the step that the poll is waiting for.
Time Checker::progress_of(const Copy& copy, bool uncached) {
    return needs_invalidate(copy, uncached) ? copy.fetch.time : copy.line->landed.written;
}

void Checker::count_poll(Copy& copy, size_t byte, const Access& access) {
    if (polls_.size() > most_polls) {
        std::erase_if(polls_, [](const auto& entry) { return entry.second.loads < many_loads; });
    }
    const auto now = std::chrono::steady_clock::now();
    const Time progress = progress_of(copy, access.uncached);
    Poll& poll = polls_[copy.offset + byte];
    if (poll.loads == 0 || poll.progress != progress) {
        poll = {progress, {}, access.uncached, 0, now, {}};
    }
    poll.origin = party("", access).origin;
    poll.loads = std::min(poll.loads + 1, many_loads);
    poll.waited +=
        std::min<std::chrono::nanoseconds>(now - std::exchange(poll.last, now), longest_gap);

    if (needs_invalidate(copy, access.uncached)) {
        if (poll.waited >= wait_for_invalidate) {
            report_poll(Mistake::poll_without_invalidate, copy, byte, poll.origin);
        }
        return;
    }
    const CacheId writer = (*copy.line)[byte].cache;
    if (poll.loads == many_loads) {
        copy.line->poller = poll.origin;
        copy.line->polled_byte = static_cast<uint32_t>(byte);
    }
    if ((poll.loads == many_loads && order_.ended(writer)) ||
        (poll.waited >= wait_for_write_back && !order_.stopped(writer) &&
         !order_.crashed(writer))) {
        report_poll(Mistake::poll_without_write_back, copy, byte, poll.origin);
    }
    if (poll.waited >= wait_for_write_back) {
        poll.waited = {};
    }
}

void Checker::end_polls() {
    for (const auto& [offset, poll] : polls_) {
        const Copy& copy = copy_of(offset & -line_size_);
        if (poll.loads == many_loads && needs_invalidate(copy, poll.uncached) &&
            poll.progress == copy.fetch.time) {
            report_poll(Mistake::poll_without_invalidate, copy, offset - copy.offset, poll.origin);
        }
    }
    for (const auto& [offset, copy] : copies_) {
        if (copy.dirty && copy.line->poller.site != 0 &&
            is_own_unwritten((*copy.line)[copy.line->polled_byte])) {
            report_poll(Mistake::poll_without_write_back, copy, copy.line->polled_byte,
                        copy.line->poller);
        }
    }
}

void Checker::report_poll(Mistake mistake, const Copy& copy, size_t byte, const Origin& poller) {
    if (!copy.line->stale_ok[byte]) {
        blame_.report(mistake, copy.offset + byte,
                      {store_of((*copy.line)[byte]), {"load", poller}});
    }
}

}  // namespace xmp::check
