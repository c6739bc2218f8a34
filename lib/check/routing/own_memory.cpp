#include "own_memory.hpp"

#include <sys/auxv.h>
#include <sys/mman.h>

#include <cstring>
#include <mutex>
#include <utility>

namespace xmp::check {
namespace {

// The mirror is mapped in pieces of this size, which take memory only where they are used.
constexpr uintptr_t piece = uintptr_t{1} << (sizeof(void*) == 8 ? 30 : 22);

// A cache call on more than this counts as one on the whole cache.
constexpr size_t longest_range = 64 << 20;

// Flipping the second highest bit of an address leads to a part that Linux leaves empty.
uintptr_t mirrored(uintptr_t address) {
    static const uintptr_t bit = std::bit_floor(getauxval(AT_RANDOM)) / 2;
    return address ^ bit;
}

// A forked child keeps the mirror, as its parent's pointers lead there.
std::set<uintptr_t>& mirror() {
    static auto* const pieces = new std::set<uintptr_t>;
    return *pieces;
}

bool is_alias(uintptr_t address) {
    return mirror().contains(address / piece);
}

// Also the next piece, and the one before, into which a buffer may reach.
void map_mirror(uintptr_t address) {
    for (const uintptr_t near : {address, address + piece, address - std::min(address, piece)}) {
        if (const uintptr_t alias = mirrored(near); !is_alias(alias)) {
            void* start = reinterpret_cast<void*>(alias & -piece);
            constexpr int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED_NOREPLACE;
            if (mmap(start, piece, PROT_READ | PROT_WRITE, flags, -1, 0) == start) {
                mirror().insert(alias / piece);
            } else if (near == address) {
                give_up("there is no room for the uncached alias of the program's own memory");
            }
        }
    }
}

volatile char& byte_at(uintptr_t address) {
    return *reinterpret_cast<volatile char*>(address);
}

}  // namespace

std::atomic<bool> cache_is_off{false};

OwnMemory::OwnMemory(const Ram& ram) : ram_(ram), checker_(ram) {
    const std::scoped_lock lock(checker_.order());
    checker_.start(/*forked=*/false);
    checker_.excuse_discards(true);
}

// Calls `act(line, bytes)`.
template <class Action>
void OwnMemory::for_lines(uintptr_t address, size_t size, Action act) const {
    const uintptr_t end = address + size;
    for (uintptr_t line = address & -ram_.line_size; size != 0 && line < end;
         line += ram_.line_size) {
        const size_t first = std::max(address, line) - line;
        const size_t count = std::min(end - line, ram_.line_size) - first;
        act(line, ~Bytes() >> (line_size - count) << first);
    }
}

Access OwnMemory::access_of(uintptr_t address, size_t size, const Stack& stack) const {
    return {cached(address), size, is_alias(address), siblings::own_core(), stack};
}

bool OwnMemory::load(uintptr_t address, size_t size, const Stack& stack) {
    const Access access = access_of(address, size, stack);
    if (!access.uncached && next_followed(address & -ram_.line_size) >= address + size) {
        return false;
    }
    const std::scoped_lock lock(checker_.order());
    for_lines(access.offset, size, [&](uintptr_t line, Bytes bytes) {
        if (access.uncached) {
            fill_alias(line, follow(line, /*device_loads=*/true), bytes);
        } else if (cache_is_off && followed_.contains(line)) {
            fetch(line, follow(line));
        }
    });
    if (!cache_is_off) {
        checker_.load(access);
    }
    return !cache_is_off;
}

bool OwnMemory::store(uintptr_t address, size_t size, const Stack& stack) {
    const Access access = access_of(address, size, stack);
    bool any = false;
    for_lines(access.offset, size, [&](uintptr_t line, Bytes bytes) {
        if (!access.uncached && !followed_.contains(line)) {
            return note(line, bytes, stack);
        }
        const std::scoped_lock lock(checker_.order());
        Followed& state = follow(line);
        if (access.uncached) {
            // Until the store is made, the alias must not hold an older value.
            fill_alias(line, state, bytes);
        }
        const bool stays = !access.uncached && !cache_is_off && !ram_.writes_through;
        state.by_alias = access.uncached ? state.by_alias | bytes : state.by_alias & ~bytes;
        state.unwritten = stays ? state.unwritten | bytes : state.unwritten & ~bytes;
        any = !cache_is_off;
        if (any) {
            Access part = access;
            part.offset = std::max<size_t>(line, access.offset);
            part.size = bytes.count();
            checker_.store(part);
        }
    });
    return any;
}

void OwnMemory::take_order(uintptr_t address, size_t size) {
    const std::scoped_lock lock(checker_.order());
    checker_.take_order(access_of(address, size, {}));
}

void OwnMemory::maintain(os::Upkeep what, uintptr_t address, size_t size, const Stack& stack) {
    using enum os::Upkeep;
    const bool writes = what == write_back || what == write_back_all;
    const Access call = access_of(address, size, stack);
    const std::scoped_lock lock(checker_.order());
    if (what == write_back_all || what == invalidate_all || size > longest_range) {
        writes ? noted_.clear() : drop_noted();
        for (auto& [line, state] : followed_) {
            move(writes ? write_back : invalidate, line, state);
        }
        writes ? checker_.write_back_all(call) : checker_.invalidate_all(call);
    } else if (!call.uncached) {
        for_lines(address, size, [&](uintptr_t line, Bytes) { move(what, line, follow(line)); });
        writes ? checker_.write_back(call) : checker_.invalidate(call);
    }
}

void OwnMemory::drop_noted() {
    for (auto& [line, stores] : noted_) {
        for (Noted& store : stores) {
            store.dropped = true;
        }
    }
}

void OwnMemory::forget(uintptr_t begin, uintptr_t end) {
    for_lines(begin, end - begin, [&](uintptr_t line, Bytes bytes) {
        if (const auto noted = noted_.find(line); noted != noted_.end()) {
            std::erase_if(noted->second,
                          [&](Noted& store) { return (store.bytes &= ~bytes).none(); });
            if (noted->second.empty()) {
                noted_.erase(noted);
            }
        } else if (const auto state = followed_.find(line); state != followed_.end()) {
            const std::scoped_lock lock(checker_.order());
            checker_.forget({std::max(line, begin), bytes.count(), false, 0, {}});
            state->second.unwritten &= ~bytes;
            state->second.by_alias &= ~bytes;
            if (bytes.count() == ram_.line_size) {
                followed_.erase(state);
            }
        }
    });
}

uintptr_t OwnMemory::next_followed(uintptr_t address) const {
    const auto next = followed_.lower_bound(address);
    return next != followed_.end() ? next->first : UINTPTR_MAX;
}

uintptr_t OwnMemory::alias_of(uintptr_t address) {
    if (is_alias(address)) {
        return address;
    }
    map_mirror(address);
    has_device_ = true;
    checker_.excuse_discards(false);
    ++follows;  // so that accesses come here from now on
    return mirrored(address);
}

uintptr_t OwnMemory::cached(uintptr_t address) {
    return is_alias(address) ? mirrored(address) : address;
}

void OwnMemory::note(uintptr_t line, Bytes bytes, const Stack& stack) {
    if (cache_is_off || ram_.writes_through) {
        return;
    }
    const Noted store{bytes, &*stacks_.insert(stack).first, siblings::now += 2,
                      siblings::own_core(), /*dropped=*/false};
    std::vector<Noted>& stores = noted_[line];
    if (!stores.empty() && stores.back().stack == store.stack && stores.back().core == store.core &&
        !stores.back().dropped) {
        stores.back().bytes |= bytes;
        stores.back().time = store.time;
    } else {
        std::erase_if(stores, [&](Noted& older) { return (older.bytes &= ~bytes).none(); });
        stores.push_back(store);
    }
}

OwnMemory::Followed& OwnMemory::follow(uintptr_t line, bool device_loads) {
    const auto [entry, is_new] = followed_.try_emplace(line);
    if (is_new) {
        ++follows;
        map_mirror(line);
    }
    if (const auto noted = noted_.extract(line)) {
        for (const Noted& store : noted.mapped()) {
            if (store.dropped && !device_loads) {
                continue;
            }
            for (size_t byte = 0; byte < ram_.line_size; ++byte) {
                if (store.bytes[byte]) {
                    checker_.recall({line + byte, 1, false, store.core, *store.stack}, store.time);
                }
            }
            entry->second.unwritten |= store.bytes;
        }
    }
    return entry->second;
}

// Gives the alias those of the bytes that memory would have from the cache.
void OwnMemory::fill_alias(uintptr_t line, Followed& state, Bytes bytes) const {
    for (size_t byte = 0; byte < ram_.line_size; ++byte) {
        if (bytes[byte]) {
            const char own = byte_at(line + byte);
            state.by_alias[byte] = state.by_alias[byte] && own == state.twin[byte];
            state.twin[byte] = own;
            if (!state.by_alias[byte] && !state.unwritten[byte]) {
                byte_at(mirrored(line + byte)) = own;
            }
        }
    }
}

// The bytes stay the alias's, since a store that has been announced may not have been made yet.
void OwnMemory::fetch(uintptr_t line, Followed& state) const {
    fill_alias(line, state, state.by_alias);
    alignas(uint64_t) char latest[line_size];
    // By words, so that a store which races with this is not torn.
    for (size_t word = 0; word < ram_.line_size; word += sizeof(uint64_t)) {
        const uint64_t value = *reinterpret_cast<volatile uint64_t*>(mirrored(line + word));
        std::memcpy(latest + word, &value, sizeof value);
    }
    for (size_t byte = 0; byte < ram_.line_size; ++byte) {
        if (state.by_alias[byte]) {
            byte_at(line + byte) = state.twin[byte] = latest[byte];
        }
    }
}

void OwnMemory::move(os::Upkeep what, uintptr_t line, Followed& state) const {
    const Bytes unwritten = std::exchange(state.unwritten, {});
    what == os::Upkeep::write_back ? fill_alias(line, state, unwritten) : fetch(line, state);
}

}  // namespace xmp::check
