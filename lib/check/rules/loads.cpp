// Judging a load, and taking order from it: a core that loads what another stored comes after all
// that the other did before that store.
#include "checker.hpp"

namespace xmp::check {

// All of it is judged before any of it gives order, as its bytes come in no order.
void Checker::load(const Access& access) {
    bool gives_order = false;
    for_stamps(access, [&](Copy& copy, size_t byte, const Stamp& stamp) {
        gives_order |= !is_by(stamp, access.core);
        if (!copy.line->stale_ok[byte]) {
            check_load(copy, byte, access);
        }
    });
    if (gives_order) {
        take_order(access);
    }
    looking();
}

void Checker::check_load(Copy& copy, size_t byte, const Access& access) {
    const Stamp& stamp = (*copy.line)[byte];
    const bool own = is_by(stamp, access.core);
    const auto report = [&](Mistake mistake, const Party& between) {
        blame_.report(
            mistake, copy.offset + byte,
            {store_of(stamp), between, party(access.uncached ? "alias load" : "load", access)});
    };
    if (stamp.way == Way::discarded) {
        if (!excuses_discards_) {
            report(Mistake::discarded_store,
                   {"invalidate", {stamp.cache, stamp.core, stamp.later_site}});
        }
    } else if (!access.uncached && !is_foreign(stamp)) {
        return;
    } else if (is_late(stamp, access.core)) {
        report(own               ? Mistake::both_views
               : access.uncached ? Mistake::device_misses_store
                                 : Mistake::late_writeback,
               own ? Party{} : hand_over_of(stamp));
    } else if (!access.uncached && is_overdue(copy, byte, access.core)) {
        report(own                          ? Mistake::both_views
               : stamp.way == Way::uncached ? Mistake::stale_after_device
                                            : Mistake::stale_load,
               {});
    } else if (access.uncached ? stamp.written == 0 : is_missing(copy, stamp)) {
        count_poll(copy, byte, access);
    } else if (!polls_.empty()) {
        polls_.erase(copy.offset + byte);
    }
}

// The store is in memory and comes before this load, but not before the line's last invalidate.
bool Checker::is_overdue(const Copy& copy, size_t byte, int core) const {
    const Stamp& stamp = (*copy.line)[byte];
    const bool missing = is_missing(copy, stamp);
    if (stamp.written == 0 || (!missing && !copy.by_luck[byte])) {
        return false;
    }
    if (is_ours(stamp)) {
        return surely_after(stamp, stamp.written, core);
    }
    // Another thread's lock may fall between a poller's invalidate and its load.
    if (copy.fetch.thread == std::this_thread::get_id() &&
        !order_.acquired_since(copy.fetch.time) && !siblings::surely_after(copy.fetch.time + 1)) {
        return false;
    }
    return order_.surely_after(stamp.cache, stamp.written) ||
           (missing && order_.received_since(copy.fetch.time) &&
            order_.maybe_after(stamp.cache, stamp.written));
}

void Checker::take_order(const Access& access) {
    for_stamps(access, [&](Copy& copy, size_t, const Stamp& stamp) {
        if (stamp.way == Way::discarded || is_by(stamp, access.core)) {
            return;
        }
        if (!access.uncached && !is_foreign(stamp)) {
            siblings::hear_up_to(stamp.stored);
        } else if (access.uncached ? stamp.written != 0 : !is_missing(copy, stamp)) {
            see(copy, stamp, access);
        } else {
            // The load sees an older store, which came no later than this one.
            see(copy, access.uncached ? copy.line->landed : copy.holds, access);
        }
    });
}

void Checker::see(Copy& copy, const Stamp seen, const Access& access) {
    if (!is_live(seen) || is_by(seen, access.core)) {
        return;
    }
    const bool polled = !maybe_after_written(seen, access.core);
    if (is_ours(seen)) {
        siblings::hear_up_to(seen.stored);
    } else if (!order_.surely_after(seen.cache, seen.stored)) {
        order_.saw(seen.cache, seen.stored);
        flags_[{CacheId{seen.cache}, int{seen.core}}] = seen;
    }
    // A line travels whole. An eviction could have sent it just after the store that was seen, so
    // that is when it counts as written, with all that it held by then.
    for (size_t byte = 0; (polled || copy.by_luck.any()) && byte < line_size_; ++byte) {
        Stamp& stamp = (*copy.line)[byte];
        if (polled && stamp.cache == seen.cache && stamp.stored <= seen.stored &&
            stamp.written > seen.stored && stamp.way != Way::discarded) {
            stamp.written = seen.stored;
            stamp.way = Way::polled;
        }
        if (!access.uncached && stamp.written != 0 &&
            (stamp.written <= seen.stored ||
             (stamp.cache == seen.cache && stamp.stored <= seen.stored))) {
            copy.by_luck[byte] = false;
        }
    }
}

}  // namespace xmp::check
