// A hash table in an arena. It uses only the arena's calls, so it has no recovery of its own.
//
// It grows by linear hashing: each new key splits at most two buckets. The buckets lie in a tree of
// pages, so growing never needs a large block or a copy. A call makes all its saves before its
// first change, so one that lacks room has changed nothing.
//
// Splitting a bucket divides its hashes by their next higher bit. So in the order of their reversed
// hashes, the entries of a bucket are always neighbours, and a cursor in that order stays valid
// however the map changes.
#pragma once

#include <string_view>

#include "arena.hpp"

namespace xmp::arena {

// All zeroes is an empty map.
struct MapState {
    alignas(8) uint64_t seed;  // of the hash; 0 until the first put
    Word count;
    Word splits;  // it has one bucket more than this
    Ref top;      // the highest page; or with no page, the one bucket
    Word height;  // of the tree of pages
    uint64_t reserved[5];
};
static_assert(sizeof(MapState) == sizeof(xmp_map));

// The key follows, and from the next whole unit the value.
struct MapNode {
    Ref next;
    Word value_size;
    alignas(8) uint64_t hash;
    Word key_size;
    Word room;  // for the value
};
static_assert(sizeof(MapNode) == 24);

// The last entry that was visited; all zeroes for none.
struct MapCursor {
    uint64_t position;  // its reversed hash
    uint64_t node;      // tells equal hashes apart
};

using Bytes = std::string_view;

class Map {
public:
    Map(Arena& arena, const MapState& state) : arena_(arena), state_(state) {}

    // `draw_seed` is called if the map has no seed yet.
    Status put(Bytes key, Bytes value, uint64_t (*draw_seed)());
    Status get(Bytes key, Bytes& value) const;
    Status erase(Bytes key);
    Status clear();
    Status next(MapCursor& cursor, Bytes& key, Bytes& value) const;

private:
    uint64_t hash_of(Bytes key) const;
    uint64_t mask_for(uint64_t hash) const;
    const Ref* page(Ref ref) const;
    const Ref& bucket(Word index) const;
    const MapNode& node(Ref ref) const;

    template <class Predicate>
    const Ref& search(const Ref& chain, Predicate stops) const;

    const Ref& link_to(Bytes key, uint64_t hash) const;
    Status put_first(Bytes key, Bytes value, uint64_t seed);
    Status overwrite(Ref ref, Bytes value);
    Status replace(const Ref& link, uint64_t hash, Bytes key, Bytes value);
    Status add_page(const Ref& link);
    Status make_room_for(Word index);
    void split();
    void free_block(Ref ref);
    void free_tree(Ref ref, Word height);

    Arena& arena_;
    const MapState& state_;
};

}  // namespace xmp::arena
