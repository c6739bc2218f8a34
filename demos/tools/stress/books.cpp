#include "books.hpp"

#include <bit>
#include <cerrno>
#include <cstring>
#include <map>
#include <string_view>
#include <utility>

namespace stress {
namespace {

using Bytes = std::string_view;

constexpr uint64_t keys = 100;

Bytes bytes_at(const void* address, size_t size) {
    return {static_cast<const char*>(address), size};
}

uint64_t digest_of(uint64_t key, Bytes value) {
    return (std::hash<Bytes>()(value) | 1) * (2 * key + 1);
}

bool had_room(int result, const char* call) {
    require_success(result == ENOSPC ? 0 : result, call);
    return result == 0;
}

Bytes block_at(xmp_arena* arena, uint64_t offset) {
    size_t size = 0;
    require_success(xmp_arena_block_size(arena, offset, &size), "xmp_arena_block_size");
    return bytes_at(xmp_arena_at(arena, offset), size);
}

xmp_arena_info info_of(xmp_arena* arena) {
    xmp_arena_info info{};
    require_success(xmp_arena_get_info(arena, &info, sizeof info), "xmp_arena_get_info");
    return info;
}

}  // namespace

struct Books::Root {
    xmp_map map;
    struct Summary {
        uint64_t version;
        uint64_t digest;  // the sum over all entries and blocks, so that part of a change shows
        uint64_t blocks[8];
    } summary;
};

Books::Books(Context& context) : context_(context), facts_(context.oracle.books()) {
    require_success(xmp_segment_arena(context.segment, "books", bytes, &arena_),
                    "xmp_segment_arena");
    root_ = static_cast<Root*>(xmp_arena_root(arena_));
}

void Books::measure() {
    for (size_t bit = std::bit_floor(bytes); bit != 0; bit /= 2) {
        uint64_t offset = 0;
        begin(true, XMP_FOREVER);
        if (had_room(xmp_arena_alloc(arena_, facts_.largest + bit, &offset), "xmp_arena_alloc")) {
            facts_.largest += bit;
        }
        roll_back();
    }
}

void Books::step() {
    context_.facts().doing = "using an arena";
    const bool writes = !context_.one_in(4);
    if (!begin(writes, context_.one_in(2) ? XMP_FOREVER : context_.short_time())) {
        return;
    }
    if (!writes) {
        roll_back();
    } else if (root_->summary.digest == 0 && facts_.audited != root_->summary.version) {
        check_for_leaks();
    } else if (context_.one_in(100)) {
        empty();
        commit();
    } else {
        for (uint64_t calls = context_.below(context_.one_in(8) ? 40 : 4); calls > 0; --calls) {
            context_.one_in(4) ? change_block() : change_entry();
            context_.dawdle();
        }
        context_.one_in(8) ? roll_back() : commit();
    }
}

void Books::audit() {
    require(begin(true, 0), "hang: the arena is still held");
    check_contents();
    empty();
    commit();
    begin(true, XMP_FOREVER);
    check_for_leaks();
    facts_.recoveries = info_of(arena_).recoveries;
}

bool Books::begin(bool writes, uint64_t ns) {
    const int result = (writes ? xmp_arena_begin : xmp_arena_begin_read)(arena_, ns);
    if (result == ETIMEDOUT && ns != XMP_FOREVER) {
        return false;
    }
    require_success(result, "the beginning of a transaction");
    require(root_->summary.version >= facts_.committed, "lost: a commit that had returned");
    require(root_->summary.version <= facts_.offered, "bad data: a transaction with no commit");
    const uint64_t recoveries = info_of(arena_).recoveries;
    if (facts_.recoveries.exchange(recoveries) != recoveries || context_.one_in(8)) {
        check_contents();
    }
    if (writes) {
        facts_.offered = root_->summary.version;
        require_success(xmp_arena_save(arena_, &root_->summary, sizeof root_->summary),
                        "xmp_arena_save");
    }
    return true;
}

void Books::commit() {
    const uint64_t version = facts_.offered = ++root_->summary.version;
    require_success(xmp_arena_commit(arena_), "xmp_arena_commit");
    for (uint64_t last = facts_.committed;
         last < version && !facts_.committed.compare_exchange_weak(last, version);) {
    }
}

void Books::roll_back() {
    require_success(xmp_arena_rollback(arena_), "xmp_arena_rollback");
}

void Books::check_contents() const {
    uint64_t digest = 0;
    std::multimap<const char*, const char*> extents;
    xmp_map_entry entry{};
    for (xmp_map_cursor cursor{}; xmp_map_next(arena_, &root_->map, &cursor, &entry) == 0;) {
        const Bytes value = bytes_at(entry.value, entry.value_size);
        digest += digest_of(*static_cast<const uint64_t*>(entry.key), value);
        extents.emplace(static_cast<const char*>(entry.key), value.data() + value.size());
    }
    require(extents.size() == xmp_map_size(&root_->map), "bad data: a map has miscounted");
    for (const uint64_t offset : root_->summary.blocks) {
        if (offset != 0) {
            const Bytes block = block_at(arena_, offset);
            digest += digest_of(offset, block);
            extents.emplace(block.data(), block.data() + block.size());
        }
    }
    require(digest == root_->summary.digest, "bad data: an arena holds part of a transaction");
    const auto overlap = [](const auto& one, const auto& next) { return one.second > next.first; };
    require(std::ranges::adjacent_find(extents, overlap) == extents.end(),
            "two owners: blocks of an arena overlap");
}

// An arena with nothing in it must be as good as new. This ends the transaction.
void Books::check_for_leaks() {
    uint64_t offset = 0;
    require(info_of(arena_).used == 0 && xmp_arena_alloc(arena_, facts_.largest, &offset) == 0,
            "lost: bytes of an arena have leaked, or have not merged");
    facts_.audited = root_->summary.version;
    roll_back();
}

void Books::change_entry() {
    const uint64_t key = context_.below(keys);
    const void* old = nullptr;
    size_t size = 0;
    const bool found = xmp_map_get(arena_, &root_->map, &key, sizeof key, &old, &size) == 0;
    const uint64_t lost = found ? digest_of(key, bytes_at(old, size)) : 0;
    const std::string value(context_.one_in(3) ? size : context_.below(500),
                            static_cast<char>(context_.random()));
    if (found && context_.one_in(3)) {
        if (had_room(xmp_map_erase(arena_, &root_->map, &key, sizeof key), "xmp_map_erase")) {
            root_->summary.digest -= lost;
        }
    } else if (had_room(
                   xmp_map_put(arena_, &root_->map, &key, sizeof key, value.data(), value.size()),
                   "xmp_map_put")) {
        root_->summary.digest += digest_of(key, value) - lost;
    }
}

void Books::change_block() {
    auto& [version, digest, blocks] = root_->summary;
    uint64_t& offset = blocks[context_.below(std::size(blocks))];
    if (offset != 0) {
        digest -= digest_of(offset, block_at(arena_, offset));
        require_success(xmp_arena_free(arena_, std::exchange(offset, 0)), "xmp_arena_free");
    }
    const size_t size = context_.below(1500);
    if (had_room(xmp_arena_alloc(arena_, size, &offset), "xmp_arena_alloc")) {
        require(block_at(arena_, offset).find_first_not_of('\0') == Bytes::npos,
                "bad data: a new block is not zeroed");
        std::memset(xmp_arena_at(arena_, offset), static_cast<char>(version | 1), size);
        digest += digest_of(offset, block_at(arena_, offset));
    }
}

void Books::empty() {
    require_success(xmp_map_clear(arena_, &root_->map), "xmp_map_clear");
    for (uint64_t& offset : root_->summary.blocks) {
        if (offset != 0) {
            require_success(xmp_arena_free(arena_, std::exchange(offset, 0)), "xmp_arena_free");
        }
    }
    root_->summary.digest = 0;
}

}  // namespace stress
