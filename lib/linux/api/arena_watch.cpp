#include "arena_watch.hpp"

#include <algorithm>

#include "cache.hpp"

namespace xmp::os {
namespace {

ArenaNote& note_for(const OpenSegment& segment, const void* arena) {
    const Locked locked;
    return segment.arenas.by_address[arena];
}

}  // namespace

ArenaWatch::ArenaWatch(arena::ArenaState* state, const LocalCore& core, const void* caller)
    : state_(state),
      where_(state->size()),
      core_(core),
      caller_(caller),
      note_(note_for(*core.segment, state)) {}

// Nothing says which lines others have changed, so it takes them all, as a chip would.
void ArenaWatch::fetch(Word serial, bool to_write, bool surely) {
    const auto swap = [&](std::optional<Word> next) {
        const Locked locked;
        const std::optional<Word> last = note_.fetched;
        note_.fetched = next ? next : last;
        return last;
    };
    if (core_.segment->cache && (surely || swap({}) != serial)) {
        const char* first = reinterpret_cast<char*>(&state_->logged);
        const char* end = reinterpret_cast<char*>(state_) + where_.end;
        // Pairs with the write-backs of the undo log.
        maintain({Upkeep::refetch, first, static_cast<size_t>(end - first), caller_});
    }
    swap(to_write ? serial + 1 : serial);
    if (to_write) {
        note_.size = static_cast<size_t>(where_.end);
        note_.writer = core_.identity;
        note_.before.clear();
    }
}

void ArenaWatch::begin_writing() {
    if (core_.segment->arenas.check_saves) {
        const auto size = static_cast<size_t>(where_.end - where_.ledger);
        note_.permitted.assign(size, false);
        note_.before.assign(region(), region() + size);
    }
}

uint64_t ArenaWatch::find_unsaved() const {
    constexpr size_t stride = 256;
    const std::vector<char>& before = note_.before;
    for (size_t begin = 0; begin < before.size(); begin += stride) {
        const size_t end = std::min(begin + stride, before.size());
        if (std::memcmp(&before[begin], region() + begin, end - begin) == 0) {
            continue;
        }
        for (size_t byte = begin; byte < end; ++byte) {
            if (before[byte] != region()[byte] && !note_.permitted[byte]) {
                return where_.ledger + byte;
            }
        }
    }
    return 0;
}

void ArenaWatch::restore_unsaved() {
    if (!note_.before.empty()) {
        std::ranges::copy(note_.before, region());
        write_back(region(), note_.before.size());
        fence();
    }
}

void ArenaWatch::end_writing() {
    note_.writer = 0;
    note_.before.clear();
}

// A save that comes after the change is too late.
void ArenaWatch::permit(const void* address, size_t size, bool kept) {
    const auto begin = static_cast<size_t>(static_cast<const char*>(address) - region());
    for (size_t byte = begin; !note_.before.empty() && byte < begin + size; ++byte) {
        if (!kept || note_.before[byte] == region()[byte]) {
            note_.permitted[byte] = true;
        }
    }
}

void ArenaWatch::write_back(const void* address, size_t size) {
    if (core_.segment->header.cache == XMP_CACHE_WRITEBACK) {
        os::write_back(address, size, caller_);
    }
}

// A write-back is complete on return, but a write-through cache must find the stores.
void ArenaWatch::fence() {
    if (core_.segment->cache) {
        core_.segment->cache->write_through();
    }
}

}  // namespace xmp::os
