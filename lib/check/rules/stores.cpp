// Judging a store, and stamping its bytes.
#include "checker.hpp"

namespace xmp::check {

Stamp Checker::stamp_of(const Access& access, Time time) {
    Stamp own{};
    own.stored = time & Stamp::time_mask;
    own.cache = order_.self() & Stamp::cache_mask;
    own.way = access.uncached ? Way::uncached : Way::cached;
    own.written = ram_.writes_through || access.uncached ? own.stored : 0;
    own.core = access.core;
    own.site = blame_.site_of(access.stack);
    return own;
}

void Checker::recall(const Access& access, Time time) {
    Copy& copy = copy_of(access.offset & -line_size_);
    line_of(copy)[access.offset - copy.offset] = stamp_of(access, time);
    copy.dirty = true;
}

void Checker::store(const Access& access) {
    last_store_ = order_.storing();
    const Stamp own = stamp_of(access, last_store_);
    if (access.uncached) {
        // It may be a flag for stores that the simulator has yet to notice.
        ram_.write_through();
    }
    for_lines(access, [&](Copy& copy, size_t first, size_t end) {
        Line& line = line_of(copy);
        if (!ram_.writes_through && access.uncached) {
            check_uncached_store(copy, first, end, access);
        } else if (!ram_.writes_through) {
            check_cached_store(copy, first, end, access);
            copy.dirty = true;
            Unreleased& unreleased = unreleased_[std::this_thread::get_id()];
            unreleased.core = access.core;
            unreleased.lines.insert(&copy);
        }
        for (size_t byte = first; byte < end; ++byte) {
            // The owner first: if this process dies here, the torn stamp is forgotten with it.
            line[byte].cache = own.cache;
            __atomic_signal_fence(__ATOMIC_SEQ_CST);
            line[byte] = own;
        }
        if (own.written != 0) {
            line.landed = own;
        }
    });
}

// In a cache it is atomic only if something else has given this core the line. A poll of the word
// itself has not, if the other core makes atomics there too: both could see the lock free.
void Checker::update(const Access& access) {
    if (!access.uncached && !order_.holds_mutex()) {
        for_stamps(access, [&](Copy& copy, size_t byte, Stamp& stamp) {
            const Origin& rival = copy.line->last_atomic;
            const bool rivals = rival.site != 0 && rival.cache == stamp.cache;
            if (!is_ours(stamp) && stamp.way != Way::discarded &&
                (is_missing(copy, stamp) || copy.by_luck[byte] ||
                 (rivals && stamp.way == Way::polled))) {
                blame_.report(
                    Mistake::cached_atomic, copy.offset + byte,
                    {rivals ? Party{"atomic", rival} : store_of(stamp), party("atomic", access)});
                stamp.stored = 0;  // so that the load and the store do not report it again
            }
        });
    }
    load(access);
    store(access);
    if (!access.uncached) {
        copy_of(access.offset & -line_size_).line->last_atomic = party("", access).origin;
    }
}

// Stores that are safely in memory are judged at the write-back: until then this core may yet
// replace them all, which needs no invalidate.
void Checker::check_cached_store(Copy& copy, size_t first, size_t end, const Access& access) {
    first = copy.dirty ? first : 0;
    end = copy.dirty ? end : line_size_;
    for_stamps(*copy.line, first, end, [&](size_t byte, const Stamp& stamp) {
        if (!is_ours(stamp) && !maybe_after_written(stamp, access.core) &&
            (stamp.written == 0 || stamp.way == Way::uncached || is_late(stamp, access.core))) {
            check_overlap(copy, byte, party("store", access));
        }
    });
}

// No cache may hold the line dirty, whichever of its bytes are.
void Checker::check_uncached_store(Copy& copy, size_t first, size_t end, const Access& access) {
    for (size_t byte = 0; byte < line_size_; ++byte) {
        const Stamp& stamp = (*copy.line)[byte];
        if (stamp.way == Way::uncached || !is_live(stamp) ||
            maybe_after_written(stamp, access.core)) {
            continue;
        }
        if (is_ours(stamp) ? stamp.written == 0 || is_late(stamp, access.core)
                           : !order_.crashed(stamp.cache)) {
            const bool both = is_by(stamp, access.core) && byte >= first && byte < end;
            blame_.report(both ? Mistake::both_views : Mistake::evicted_over_device,
                          copy.offset + byte, {store_of(stamp), party("alias store", access)});
        }
    }
}

// This cache makes the line dirty, or lets it go, while it has a foreign store at `byte`.
void Checker::check_overlap(const Copy& copy, size_t byte, const Party& store) {
    const Stamp& stamp = (*copy.line)[byte];
    const int core = store.origin.core;
    const size_t offset = copy.offset + byte;
    const bool ordered = is_ours(stamp) || maybe_after_written(stamp, core);
    const bool lucky =
        copy.by_luck[byte] && (!is_ours(stamp) || surely_after(stamp, stamp.written, core));
    if (is_late(stamp, core)) {
        blame_.report(Mistake::late_writeback, offset,
                      {store_of(stamp), hand_over_of(stamp), store});
    } else if (stamp.way == Way::discarded ? ordered : !is_missing(copy, stamp) && !lucky) {
        return;
    } else if (stamp.way == Way::uncached) {
        blame_.report(Mistake::evicted_over_device, offset, {store, store_of(stamp)});
    } else if (ordered) {
        blame_.report(Mistake::stale_store, offset, {store_of(stamp), store});
    } else if (!blame_.has_reported(Mistake::shared_line, stamp.site, store.origin.site) &&
               !order_.crashed(stamp.cache)) {
        blame_.report(Mistake::shared_line, offset, {store_of(stamp), store});
    }
}

}  // namespace xmp::check
