// An arena with a map in its root, for tests. A call that returns no result code must succeed.
#pragma once

#include <cerrno>
#include <map>
#include <optional>
#include <stdexcept>

#include "segment.hpp"

namespace test {

using Contents = std::map<std::string, std::string>;

class Store {
public:
    struct Root {
        xmp_map map;
        uint64_t numbers[8];
    };

    explicit Store(const Segment& segment, size_t size = XMP_ARENA_SIZE_MIN,
                   const char* name = "arena") {
        need(xmp_segment_arena(segment.get(), name, size, &arena_));
        root_ = static_cast<Root*>(xmp_arena_root(arena_));
    }

    operator xmp_arena*() const { return arena_; }
    Root* root() const { return root_; }
    xmp_map* map() const { return &root_->map; }
    char* at(uint64_t offset) const { return static_cast<char*>(xmp_arena_at(arena_, offset)); }

    xmp_arena_info info() const {
        xmp_arena_info found{};
        need(xmp_arena_get_info(arena_, &found, sizeof found));
        return found;
    }

    void begin() const { need(xmp_arena_begin(arena_, XMP_FOREVER)); }
    void begin_read() const { need(xmp_arena_begin_read(arena_, XMP_FOREVER)); }
    void commit() const { need(xmp_arena_commit(arena_)); }
    void roll_back() const { need(xmp_arena_rollback(arena_)); }

    // The rest need a transaction.
    void save(const void* address, size_t size) const {
        need(xmp_arena_save(arena_, address, size));
    }

    void set(size_t index, uint64_t number) const {
        save(&root_->numbers[index], sizeof number);
        root_->numbers[index] = number;
    }

    uint64_t allocate(size_t size) const {
        uint64_t offset = 0;
        need(xmp_arena_alloc(arena_, size, &offset));
        return offset;
    }

    void free(uint64_t offset) const { need(xmp_arena_free(arena_, offset)); }

    int try_put(const std::string& key, const std::string& value) const {
        return xmp_map_put(arena_, map(), key.data(), key.size(), value.data(), value.size());
    }

    void put(const std::string& key, const std::string& value) const { need(try_put(key, value)); }
    void clear() const { need(xmp_map_clear(arena_, map())); }

    int erase(const std::string& key) const {
        return xmp_map_erase(arena_, map(), key.data(), key.size());
    }

    std::optional<std::string> get(const std::string& key) const {
        const void* value = nullptr;
        size_t size = 0;
        return found(xmp_map_get(arena_, map(), key.data(), key.size(), &value, &size))
                   ? std::optional(text(value, size))
                   : std::nullopt;
    }

    std::optional<std::pair<std::string, std::string>> next(xmp_map_cursor& cursor) const {
        xmp_map_entry it{};
        if (!found(xmp_map_next(arena_, map(), &cursor, &it))) {
            return std::nullopt;
        }
        return std::pair(text(it.key, it.key_size), text(it.value, it.value_size));
    }

    // It throws if an entry comes twice, cannot be looked up, or is not counted.
    Contents contents() const {
        Contents all;
        bool sound = true;
        for (xmp_map_cursor cursor{}; const auto entry = next(cursor);) {
            sound = sound && all.insert(*entry).second && get(entry->first) == entry->second;
        }
        if (!sound || all.size() != xmp_map_size(map())) {
            throw std::runtime_error("the map disagrees with itself");
        }
        return all;
    }

    // Without a transaction. It is that of a new arena only if nothing has leaked or failed to
    // merge.
    size_t largest_block() const {
        size_t fits = 0;
        for (auto fails = static_cast<size_t>(info().size); fails - fits > 1;) {
            const size_t size = fits + (fails - fits) / 2;
            uint64_t offset = 0;
            begin();
            (xmp_arena_alloc(arena_, size, &offset) == 0 ? fits : fails) = size;
            roll_back();
        }
        return fits;
    }

private:
    static void need(int result) {
        if (result != 0) {
            throw std::runtime_error(xmp_last_error());
        }
    }

    static bool found(int result) {
        need(result == ENOENT ? 0 : result);
        return result == 0;
    }

    static std::string text(const void* bytes, size_t size) {
        return {static_cast<const char*>(bytes), size};
    }

    xmp_arena* arena_ = nullptr;
    Root* root_ = nullptr;
};

}  // namespace test
