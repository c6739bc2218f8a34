#include "checker.hpp"

#include <utility>

#include "linux/system/error.hpp"

namespace xmp::check {
namespace {

constexpr Time time_mask = (Time{1} << 48) - 1;

}  // namespace

Checker::Checker(const os::Segment& segment)
    : segment_(segment),
      writes_through_(segment.header.cache == XMP_CACHE_WRITETHROUGH),
      shadow_(segment) {}

void Checker::start(bool forked) {
    order_.start(forked);
    unreleased_.clear();
    copies_.clear();
    reported_.clear();
}

void Checker::name(size_t offset, size_t size, const char* name) {
    names_[offset] = {size, name};
}

// Calls `act(copy, first, end)` with the bytes of each line that the range covers.
template <class Action>
void Checker::for_lines(size_t offset, size_t size, Action act) {
    const size_t end = offset + size;
    for (size_t line = offset / line_size * line_size; line < end; line += line_size) {
        act(copy_of(line), std::max(offset, line) - line, std::min(end - line, line_size));
    }
}

template <class Ordered>
void Checker::note_luck(Copy& copy, Ordered ordered) {
    for (size_t byte = 0; copy.stamps != nullptr && byte < line_size; ++byte) {
        const Stamp& stamp = (*copy.stamps)[byte];
        copy.by_luck[byte] = is_foreign(stamp) && !ordered(stamp);
    }
}

Checker::Copy& Checker::copy_of(size_t line) {
    const auto [entry, is_new] = copies_.try_emplace(line);
    Copy& copy = entry->second;
    if (copy.stamps == nullptr) {
        const Place found = shadow_.find(Shadow::Table::lines, line);
        copy.stamps = found != 0 ? &shadow_.at<Stamps>(found) : nullptr;
    }
    if (is_new) {
        // A cache starts empty, which is as good as an invalidate of everything.
        copy.offset = line;
        copy.fetched = order_.birth();
        note_luck(copy, [&](const Stamp& stamp) {
            return order_.born_after(stamp.cache, stamp.written);
        });
    }
    return copy;
}

void Checker::load(size_t offset, size_t size, const Caller& caller) {
    for_lines(offset, size, [&](Copy& copy, size_t first, size_t end) {
        for (size_t byte = first; copy.stamps != nullptr && byte < end; ++byte) {
            if (is_foreign((*copy.stamps)[byte])) {
                check_load(copy, byte, caller);
            }
        }
    });
}

void Checker::store(size_t offset, size_t size, const Caller& caller) {
    const Party self = party("store", caller);
    Stamp own{};
    own.stored = order_.tick() & time_mask;
    own.written = writes_through_ ? own.stored : 0;
    own.cache = order_.self() & 0x1FFF;
    own.core = caller.core;
    own.site = self.site;
    for_lines(offset, size, [&](Copy& copy, size_t first, size_t end) {
        if (copy.stamps == nullptr) {
            copy.stamps = &shadow_.find_or_add<Stamps>(Shadow::Table::lines, copy.offset);
        }
        if (!writes_through_) {
            // Stores that are safely in memory are judged at the write-back: until then this core
            // may yet replace them all, which needs no invalidate.
            for (size_t byte = copy.dirty ? first : 0; byte < (copy.dirty ? end : line_size);
                 ++byte) {
                const Stamp& stamp = (*copy.stamps)[byte];
                if (is_foreign(stamp) && (stamp.written == 0 || is_late(stamp))) {
                    check_overlap(copy, byte, self);
                }
            }
            copy.dirty = true;
            Unreleased& unreleased = unreleased_[std::this_thread::get_id()];
            unreleased.core = caller.core;
            unreleased.lines.insert(&copy);
        }
        for (size_t byte = first; byte < end; ++byte) {
            // The owner first: if this process dies here, the torn stamp is forgotten with it.
            (*copy.stamps)[byte].cache = own.cache;
            __atomic_signal_fence(__ATOMIC_SEQ_CST);
            (*copy.stamps)[byte] = own;
        }
    });
}

void Checker::write_back(size_t offset, size_t size, const Caller& /*caller*/) {
    const Time now = order_.tick();
    for (size_t line = offset / line_size * line_size; line < offset + size; line += line_size) {
        const auto found = copies_.find(line);
        if (found == copies_.end() || !std::exchange(found->second.dirty, false)) {
            continue;
        }
        const Copy& copy = found->second;
        const Stamp* own = nullptr;
        for (Stamp& stamp : *copy.stamps) {
            if (is_own_unwritten(stamp)) {
                stamp.written = now & time_mask;
                own = own == nullptr || stamp.stored < own->stored ? &stamp : own;
            }
        }
        for (size_t byte = 0; own != nullptr && byte < line_size; ++byte) {
            if (is_foreign((*copy.stamps)[byte])) {
                check_overlap(copy, byte, store_of(*own));
            }
        }
    }
}

void Checker::invalidate(size_t offset, size_t size, const Caller& caller) {
    const Time now = order_.tick();
    for_lines(offset, size, [&](Copy& copy, size_t, size_t) {
        for (size_t byte = 0; copy.dirty && byte < line_size; ++byte) {
            Stamp& stamp = (*copy.stamps)[byte];
            if (is_own_unwritten(stamp)) {
                if (!order_.forgiven(stamp.cache, stamp.stored)) {
                    report(Mistake::discarded_store, copy.offset + byte,
                           {store_of(stamp), party("invalidate", caller)});
                }
                stamp.stored = 0;
            }
        }
        copy.dirty = false;
        copy.invalidator = std::this_thread::get_id();
        copy.fetched = now;
        note_luck(copy, [&](const Stamp& stamp) {
            return order_.maybe_after(stamp.cache, stamp.written);
        });
    });
}

// Only notes the release. It is a mistake once another core relies on it, in is_late().
void Checker::release(Release how, const Stack& stack) {
    for (auto& [thread, unreleased] : unreleased_) {
        if (thread != std::this_thread::get_id() && how != Release::exit) {
            continue;
        }
        for (const Copy* copy : unreleased.lines) {
            const Place site = copy->dirty ? site_of(stack) : 0;
            for (size_t byte = 0; copy->dirty && byte < line_size; ++byte) {
                Stamp& stamp = (*copy->stamps)[byte];
                if (is_own_unwritten(stamp) && stamp.core == unreleased.core &&
                    stamp.release == 0) {
                    stamp.release_site = site;
                    stamp.release = static_cast<uint8_t>(how) & 7;
                }
            }
        }
    }
    unreleased_.erase(std::this_thread::get_id());
}

bool Checker::is_foreign(const Stamp& stamp) const {
    return stamp.stored != 0 && stamp.cache != order_.self() &&
           !order_.forgotten(stamp.cache, stamp.stored) && !is_excused(stamp);
}

// A death excuses an unwritten store, unless the core had already handed it on.
bool Checker::is_excused(const Stamp& stamp) const {
    return stamp.written == 0 && order_.forgiven(stamp.cache, stamp.stored) &&
           (stamp.release == 0 || !order_.settled(stamp.cache, stamp.stored));
}

bool Checker::is_own_unwritten(const Stamp& stamp) const {
    return stamp.cache == order_.self() && stamp.written == 0 &&
           !order_.forgotten(stamp.cache, stamp.stored);
}

// A release orders the store before now, and nothing so orders its write-back.
bool Checker::is_late(const Stamp& stamp) const {
    return stamp.release != 0 && order_.surely_after(stamp.cache, stamp.stored) &&
           (stamp.written == 0 || !order_.maybe_after(stamp.cache, stamp.written));
}

bool Checker::is_missing(const Copy& copy, const Stamp& stamp) {
    return stamp.written == 0 || stamp.written > copy.fetched;
}

void Checker::check_load(Copy& copy, size_t byte, const Caller& caller) {
    const Stamp& stamp = (*copy.stamps)[byte];
    const bool missing = is_missing(copy, stamp);
    const bool invalidated = copy.invalidator != std::thread::id();
    // Another thread's lock may fall between a poller's invalidate and its load.
    const auto polling = [&] {
        return copy.invalidator == std::this_thread::get_id() &&
               !order_.acquired_since(copy.fetched);
    };
    if (is_late(stamp)) {
        report_late(copy.offset + byte, stamp, party("load", caller));
    } else if (stamp.written == 0 || (!missing && !copy.by_luck[byte])) {
        return;
    } else if ((order_.surely_after(stamp.cache, stamp.written) && !polling()) ||
               (missing && !invalidated)) {
        report(Mistake::stale_load, copy.offset + byte, {store_of(stamp), party("load", caller)});
    } else if (!missing) {
        // A poll has seen the store, and so all that was written back with it or before.
        order_.observed(stamp.cache, stamp.written);
        for (size_t other = 0; other < line_size; ++other) {
            const Stamp& neighbour = (*copy.stamps)[other];
            if (neighbour.cache == stamp.cache && neighbour.written <= stamp.written) {
                copy.by_luck[other] = false;
            }
        }
    }
}

// This cache makes the line dirty, or writes it back, while it has another's store at `byte`.
void Checker::check_overlap(const Copy& copy, size_t byte, const Party& store) {
    const Stamp& stamp = (*copy.stamps)[byte];
    if (is_late(stamp)) {
        report_late(copy.offset + byte, stamp, store);
    } else if (!is_missing(copy, stamp) && !copy.by_luck[byte]) {
        return;
    } else if (stamp.written != 0 && order_.maybe_after(stamp.cache, stamp.written)) {
        report(Mistake::stale_store, copy.offset + byte, {store_of(stamp), store});
    } else if (!reported_.contains({Mistake::shared_line, stamp.site, store.site}) &&
               !order_.crashed(stamp.cache)) {
        report(Mistake::shared_line, copy.offset + byte, {store_of(stamp), store});
    }
}

Place Checker::site_of(const Stack& stack) {
    Place& site = sites_[stack];
    if (site == 0) {
        const std::string frames = portable(stack);
        const uint64_t key = std::hash<std::string>()(frames);
        site = shadow_.find(Shadow::Table::sites, key);
        if (site == 0) {
            site = shadow_.add(Shadow::Table::sites, key, frames.size() + 1, frames.c_str());
        }
    }
    return site;
}

Checker::Party Checker::party(const char* what, const Caller& caller) {
    return {what, order_.self(), caller.core, site_of(caller.stack)};
}

Checker::Party Checker::store_of(const Stamp& stamp) {
    return {"store", static_cast<CacheId>(stamp.cache), static_cast<int>(stamp.core), stamp.site};
}

void Checker::report_late(size_t offset, const Stamp& stamp, const Party& user) {
    constexpr const char* releases[] = {"",        "unlock", "wait", "signal",
                                        "barrier", "fork",   "exit", "hand-over"};
    Party release = store_of(stamp);
    release.what = releases[stamp.release];
    release.site = stamp.release_site;
    report(Mistake::late_writeback, offset, {store_of(stamp), release, user});
}

void Checker::report(Mistake mistake, size_t offset, std::initializer_list<Party> parties) {
    if (!reported_.emplace(mistake, parties.begin()[0].site, parties.begin()[1].site).second) {
        return;
    }
    Report text{mistake, "offset " + std::to_string(offset), {}};
    if (auto named = names_.upper_bound(offset); named != names_.begin()) {
        const auto& [start, object] = *--named;
        if (offset - start < os::round_up(object.size, line_size)) {
            text.data = os::in_quotes(object.name) + " at offset " + std::to_string(offset - start);
        }
    }
    text.data += " in segment " + os::in_quotes(segment_.file.name());
    for (const Party& party : parties) {
        text.events.push_back({party.what, party.core, order_.pid(party.cache),
                               source_line(&shadow_.at<char>(party.site))});
    }
    print(text);
}

}  // namespace xmp::check
