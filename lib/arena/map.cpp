#include "map.hpp"

#define XXH_INLINE_ALL
#include <xxhash.h>

#include <algorithm>
#include <bit>
#include <tuple>

namespace xmp::arena {
namespace {

constexpr unsigned page_bits = 8;
constexpr Word page_length = Word{1} << page_bits;
constexpr Word most_height = 32 / page_bits;

// A map with no more keys than this needs no page.
constexpr Word few_keys = 8;

// Each further node in a chain is likely to cost a cache miss.
constexpr Word buckets_for_key = 2;

// Up to this size, saving a value is cheaper than moving it to a new block. So such a value keeps
// its room when it shrinks.
constexpr size_t small_value = 256;

// The part of the state that calls change.
constexpr size_t live_part = offsetof(MapState, reserved);

uint64_t whole_units(uint64_t bytes) {
    return (bytes + unit - 1) / unit * unit;
}

uint64_t value_offset(uint64_t key_size) {
    return whole_units(sizeof(MapNode) + key_size);
}

// A small value that outgrows its room gets twice as much, so that it seldom moves again.
Word room_for(uint64_t size, uint64_t old_room) {
    const uint64_t doubled = size > old_room ? std::min<uint64_t>(2 * old_room, small_value) : 0;
    return static_cast<Word>(std::clamp<uint64_t>(whole_units(size), doubled, UINT32_MAX));
}

Bytes key_of(const MapNode& node) {
    return {reinterpret_cast<const char*>(&node + 1), node.key_size};
}

Bytes value_of(const MapNode& node) {
    return {reinterpret_cast<const char*>(&node) + value_offset(node.key_size), node.value_size};
}

// The two may overlap, and an empty one may be null.
void copy(Bytes from, Bytes to) {
    if (!from.empty()) {
        std::memmove(const_cast<char*>(to.data()), from.data(), from.size());
    }
}

uint64_t reversed(uint64_t bits) {
    bits = __builtin_bswap64(bits);
    bits = (bits & 0x0F0F0F0F0F0F0F0F) << 4 | (bits >> 4 & 0x0F0F0F0F0F0F0F0F);
    bits = (bits & 0x3333333333333333) << 2 | (bits >> 2 & 0x3333333333333333);
    return (bits & 0x5555555555555555) << 1 | (bits >> 1 & 0x5555555555555555);
}

Word digit_of(Word index, Word level) {
    return (index >> (level - 1) * page_bits) % page_length;
}

// For a field that has been saved.
template <class T>
T& saved(const T& field) {
    return const_cast<T&>(field);
}

}  // namespace

[[gnu::flatten]] Status Map::put(Bytes key, Bytes value, uint64_t (*draw_seed)()) {
    if (state_.seed == 0) {
        return put_first(key, value, draw_seed());
    }
    const uint64_t hash = hash_of(key);
    const Ref& link = link_to(key, hash);
    const Ref old = link;
    const bool fits = old != 0 && value.size() <= node(old).room;
    if (fits && node(old).room <= small_value && overwrite(old, value) == Status::done) {
        return Status::done;
    }
    const Status status = replace(link, hash, key, value);
    // A full arena still takes a value that is no longer than the old one.
    if (status != Status::done && fits) {
        return overwrite(old, value);
    }
    if (status == Status::done && old == 0 && state_.count > few_keys) {
        for (Word left = buckets_for_key;
             left > 0 && state_.splits / buckets_for_key < state_.count; --left) {
            split();
        }
    }
    return status;
}

[[gnu::noinline]] Status Map::put_first(Bytes key, Bytes value, uint64_t seed) {
    if (const Status status = arena_.save(&state_, live_part); status != Status::done) {
        return status;
    }
    require(state_.top == 0);
    saved(state_).seed = seed | 1;
    const Status status = replace(state_.top, hash_of(key), key, value);
    saved(state_).seed = status == Status::done ? state_.seed : 0;
    return status;
}

[[gnu::flatten]] Status Map::get(Bytes key, Bytes& value) const {
    const Ref found = link_to(key, hash_of(key));
    if (found == 0) {
        return Status::no_key;
    }
    value = value_of(node(found));
    return Status::done;
}

Status Map::erase(Bytes key) {
    const Ref& link = link_to(key, hash_of(key));
    const Ref found = link;
    if (found == 0) {
        return Status::no_key;
    }
    if (state_.count == 1) {
        return clear();
    }
    if (arena_.save(&link, sizeof link) != Status::done ||
        arena_.save(&state_.count, sizeof state_.count) != Status::done) {
        return Status::log_full;
    }
    require(state_.count != 0);
    saved(link) = node(found).next;
    --saved(state_).count;
    free_block(found);
    return Status::done;
}

Status Map::clear() {
    if (const Status status = arena_.save(&state_, live_part); status != Status::done) {
        return status;
    }
    require(state_.height <= most_height);
    free_tree(state_.top, state_.height);
    saved(state_).count = saved(state_).splits = saved(state_).top = saved(state_).height = 0;
    return Status::done;
}

Status Map::next(MapCursor& cursor, Bytes& key, Bytes& value) const {
    const auto is_before = [](const MapCursor& one, const MapCursor& other) {
        return std::tie(one.position, one.node) < std::tie(other.position, other.node);
    };
    // A put may have moved the last entry, which must not come again.
    const auto is_last_again = [&](const MapCursor& it, Word equals) {
        return cursor.node != 0 && it.position == cursor.position && equals == 1;
    };
    for (uint64_t position = cursor.position;;) {
        const uint64_t mask = mask_for(reversed(position));
        const Ref& chain = bucket(static_cast<Word>(reversed(position) & mask));
        Word equals = 0;
        search(chain, [&](Ref, const MapNode& it) {
            equals += reversed(it.hash) == cursor.position ? 1 : 0;
            return false;
        });
        MapCursor best{};
        search(chain, [&](Ref ref, const MapNode& it) {
            const MapCursor place{reversed(it.hash), ref};
            if (is_before(cursor, place) && !is_last_again(place, equals) &&
                (best.node == 0 || is_before(place, best))) {
                best = place;
            }
            return false;
        });
        if (best.node != 0) {
            cursor = best;
            key = key_of(node(static_cast<Ref>(best.node)));
            value = value_of(node(static_cast<Ref>(best.node)));
            return Status::done;
        }
        // The first position of the next bucket.
        position = (position | ~reversed(mask)) + 1;
        if (position == 0) {
            return Status::no_key;
        }
    }
}

uint64_t Map::hash_of(Bytes key) const {
    return XXH3_64bits_withSeed(key.data(), key.size(), state_.seed);
}

// The bits of the hash that are its bucket's index.
uint64_t Map::mask_for(uint64_t hash) const {
    const uint64_t buckets = uint64_t{state_.splits} + 1;
    const uint64_t mask = std::bit_floor(buckets) - 1;
    return (hash & mask) < buckets - (mask + 1) ? 2 * mask + 1 : mask;
}

const Ref* Map::page(Ref ref) const {
    const char* found = arena_.at(uint64_t{ref} * unit, page_length * sizeof(Ref));
    require(found != nullptr);
    return reinterpret_cast<const Ref*>(found);
}

const Ref& Map::bucket(Word index) const {
    require(state_.height <= most_height && state_.splits < arena_.size() / unit);
    const Ref* link = &state_.top;
    for (Word level = state_.height; level > 0; --level) {
        link = page(*link) + digit_of(index, level);
    }
    return *link;
}

const MapNode& Map::node(Ref ref) const {
    const uint64_t offset = uint64_t{ref} * unit;
    const auto* found = reinterpret_cast<const MapNode*>(arena_.at(offset, sizeof(MapNode)));
    require(found != nullptr &&
            arena_.at(offset, value_offset(found->key_size) + found->value_size) != nullptr);
    return *found;
}

// The link to the first node for which `stops(ref, node)` is true, or else the 0 that ends the
// chain.
template <class Predicate>
const Ref& Map::search(const Ref& chain, Predicate stops) const {
    const Ref* link = &chain;
    for (uint64_t steps = 0; *link != 0; link = &node(*link).next) {
        require(++steps < arena_.size() / unit);
        if (stops(*link, node(*link))) {
            break;
        }
    }
    return *link;
}

const Ref& Map::link_to(Bytes key, uint64_t hash) const {
    const Ref& chain = bucket(static_cast<Word>(hash & mask_for(hash)));
    // The first node is usually the one, and its value is wanted next.
    if (const char* first = arena_.at(uint64_t{chain} * unit, small_value)) {
        for (size_t line = 64; line < small_value; line += 64) {
            __builtin_prefetch(first + line);
        }
    }
    return search(chain,
                  [&](Ref, const MapNode& it) { return it.hash == hash && key_of(it) == key; });
}

Status Map::overwrite(Ref ref, Bytes value) {
    const MapNode& old = node(ref);
    if (arena_.save(value_of(old).data(), value.size()) != Status::done ||
        arena_.save(&old.value_size, sizeof old.value_size) != Status::done) {
        return Status::log_full;
    }
    copy(value, value_of(old));
    saved(old).value_size = static_cast<Word>(value.size());
    return Status::done;
}

// Puts a new node in the place of the one that the link leads to, or at the end of its chain.
[[gnu::noinline]] Status Map::replace(const Ref& link, uint64_t hash, Bytes key, Bytes value) {
    if (key.size() > UINT32_MAX || value.size() > UINT32_MAX) {
        return Status::heap_full;
    }
    const Ref old = link;
    if (arena_.save(&link, sizeof link) != Status::done ||
        arena_.save(&state_.count, old == 0 ? sizeof state_.count : 0) != Status::done) {
        return Status::log_full;
    }
    Word room = room_for(value.size(), old != 0 ? node(old).room : 0);
    uint64_t offset = 0;
    Status status = arena_.allocate(value_offset(key.size()) + room, offset);
    if (status == Status::heap_full && room != room_for(value.size(), 0)) {
        room = room_for(value.size(), 0);
        status = arena_.allocate(value_offset(key.size()) + room, offset);
    }
    if (status != Status::done) {
        return status;
    }
    auto& made = *reinterpret_cast<MapNode*>(arena_.at(offset, sizeof(MapNode)));
    made = {old != 0 ? node(old).next : 0, static_cast<Word>(value.size()), hash,
            static_cast<Word>(key.size()), room};
    copy(key, key_of(made));
    copy(value, value_of(made));
    saved(link) = static_cast<Ref>(offset / unit);
    if (old != 0) {
        free_block(old);
    } else {
        ++saved(state_).count;
    }
    return Status::done;
}

// Puts a page between the link and what it leads to.
Status Map::add_page(const Ref& link) {
    uint64_t offset = 0;
    Status status = arena_.save(&link, sizeof link);
    status = status == Status::done ? arena_.allocate(page_length * sizeof(Ref), offset) : status;
    if (status == Status::done) {
        const auto made = static_cast<Ref>(offset / unit);
        saved(*page(made)) = link;
        saved(link) = made;
    }
    return status;
}

// It may add some of the pages and then fail, which does no harm.
Status Map::make_room_for(Word index) {
    if (state_.height < most_height && index >> state_.height * page_bits != 0) {
        if (const Status status = add_page(state_.top); status != Status::done) {
            return status;
        }
        ++saved(state_).height;
    }
    const Ref* link = &state_.top;
    for (Word level = state_.height; level > 0; --level) {
        if (const Status status = *link == 0 ? add_page(*link) : Status::done;
            status != Status::done) {
            return status;
        }
        link = page(*link) + digit_of(index, level);
    }
    return Status::done;
}

// With no room it does nothing, and the chains grow a little longer.
[[gnu::noinline]] void Map::split() {
    const Word added = state_.splits + 1;
    const Word bit = std::bit_floor(added);
    const auto fails = [&](const Ref& link) {
        return arena_.save(&link, sizeof link) != Status::done;
    };
    if (arena_.save(&state_, live_part) != Status::done || make_room_for(added) != Status::done) {
        return;
    }
    const Ref* ends[2] = {&bucket(added - bit), &bucket(added)};
    if (fails(*ends[0]) || fails(*ends[1]) ||
        search(*ends[0], [&](Ref, const MapNode& it) { return fails(it.next); }) != 0) {
        return;
    }
    for (Ref ref = *ends[0]; ref != 0; ref = node(ref).next) {
        const Ref*& end = ends[(node(ref).hash & bit) != 0 ? 1 : 0];
        saved(*end) = ref;
        end = &node(ref).next;
    }
    saved(*ends[0]) = saved(*ends[1]) = 0;
    saved(state_).splits = added;
}

void Map::free_block(Ref ref) {
    require(arena_.free(uint64_t{ref} * unit) == Status::done);
}

// A freed block keeps its bytes until the commit, or the next allocation.
void Map::free_tree(Ref ref, Word height) {
    if (height == 0) {
        for (; ref != 0; ref = node(ref).next) {
            free_block(ref);
        }
    } else if (ref != 0) {
        free_block(ref);
        for (Word digit = 0; digit < page_length; ++digit) {
            free_tree(page(ref)[digit], height - 1);
        }
    }
}

}  // namespace xmp::arena
