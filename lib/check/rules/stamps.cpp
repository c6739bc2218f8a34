// What a stamp means to a thread of this process.
#include "checker.hpp"

namespace xmp::check {

// A death excuses an unwritten store, unless the core had already handed it on.
bool Checker::is_excused(const Stamp& stamp) const {
    return order_.forgiven(stamp.cache, stamp.stored) &&
           (stamp.release == Release::none || !order_.settled(stamp.cache, stamp.stored));
}

bool Checker::is_own_unwritten(const Stamp& stamp) const {
    return is_ours(stamp) && stamp.written == 0 && !order_.forgotten(stamp.cache, stamp.stored);
}

// Whether the thread comes after what the stamp's core did up to `time`.
bool Checker::surely_after(const Stamp& stamp, Time time, int core) const {
    return is_ours(stamp) ? stamp.core == core || siblings::surely_after(time)
                          : order_.surely_after(stamp.cache, time);
}

bool Checker::maybe_after_written(const Stamp& stamp, int core) const {
    return stamp.written != 0 &&
           (is_ours(stamp) ? stamp.core == core || siblings::maybe_after(stamp.written)
                           : order_.maybe_after(stamp.cache, stamp.written));
}

// The store has been handed over, and nothing so orders its write-back. Where its process has
// several threads, a hand-over by another counts only once the storer has let some thread go on.
bool Checker::is_late(const Stamp& stamp, int core) const {
    return surely_after(stamp, stamp.stored, core) && !maybe_after_written(stamp, core) &&
           (is_ours(stamp) || !order_.has_threads(stamp.cache) ||
            hand_over_of(stamp).origin.site != 0);
}

Party Checker::party(const char* what, const Access& access) {
    return {what, {order_.self(), access.core, blame_.site_of(access.stack)}};
}

Party Checker::store_of(const Stamp& stamp) {
    return {stamp.way == Way::uncached ? "alias store" : "store", stamp.origin()};
}

// The release, or else the later store to a flag, by which the stamp's core let this one go on.
Party Checker::hand_over_of(const Stamp& stamp) const {
    constexpr const char* names[] = {"",        "unlock", "wait",     "signal",
                                     "barrier", "exit",   "hand-over"};
    if (stamp.release != Release::none && stamp.way != Way::discarded) {
        return {names[static_cast<int>(stamp.release)],
                {stamp.cache, stamp.core, stamp.later_site}};
    }
    const auto flag = flags_.find({CacheId{stamp.cache}, int{stamp.core}});
    const bool later = flag != flags_.end() && flag->second.stored >= stamp.stored;
    return {"hand-over", later ? flag->second.origin() : Origin{}};
}

}  // namespace xmp::check
