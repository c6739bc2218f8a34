// xmp::map<Key, Value>.
#ifndef LIBXMP_MAP_HPP
#define LIBXMP_MAP_HPP

#include <string_view>

#include <xmp/arena.hpp>

namespace xmp {

namespace detail {

// How a key or a value is kept: here as its own bytes.
template <class T>
struct as_bytes {
    using given = const T&;
    using lent = const T&;
    static constexpr std::uint32_t size = sizeof(T);

    static std::string_view bytes(const T& value) {
        require_storable<T>();
        return {reinterpret_cast<const char*>(std::addressof(value)), sizeof(T)};
    }

    static const T& from(const void* bytes, std::size_t length) {
        if (length != sizeof(T)) {
            throw error(EEXIST, "a map's entry is of another size; all its users must agree");
        }
        return *static_cast<const T*>(bytes);
    }

    // Keys are equal if their bytes are, so a key's padding must be zero.
    class key {
    public:
        explicit key(const T& value) {
            std::memcpy(copy_, std::addressof(value), sizeof(T));
#if __has_builtin(__builtin_clear_padding)
            __builtin_clear_padding(reinterpret_cast<T*>(copy_));
#else
            static_assert(std::has_unique_object_representations_v<T> || std::is_same_v<T, float> ||
                              std::is_same_v<T, double>,
                          "with this compiler, a key may have no padding");
#endif
        }

        const void* data() const {
            return copy_;
        }
        static std::size_t size() {
            return sizeof(T);
        }

    private:
        static_assert(alignof(T) <= 8, "a map aligns its keys to 8 bytes");
        alignas(T) unsigned char copy_[sizeof(T)];
    };
};

template <>
struct as_bytes<std::string> {
    using given = std::string_view;
    using lent = std::string_view;
    using key = std::string_view;
    static constexpr std::uint32_t size = UINT32_MAX;

    static std::string_view bytes(std::string_view text) { return text; }

    static std::string_view from(const void* bytes, std::size_t length) {
        return {static_cast<const char*>(bytes), length};
    }
};

}  // namespace detail

// A handle on a hash table in an arena. Key and Value are each a trivially copyable type or
// std::string. Each call is a transaction of its own, or a part of the one that it is given.
//
//     xmp::map<std::string, long> stock(segment, "stock", 1 << 20);
//     stock.put("apples", 12);
//     stock.update([&](xmp::transaction& change) {  // both or neither
//         stock.put(change, "pears", *stock.get(change, "apples"));
//         stock.erase(change, "apples");
//     });
//
// A put that finds no room throws ENOSPC. A program with other sizes or another `version` is
// refused.
template <class Key, class Value>
class map {
    using keys = detail::as_bytes<Key>;
    using values = detail::as_bytes<Value>;
    using key_given = typename keys::given;
    using value_given = typename values::given;

public:
    // The map's own bytes, for a root or a block. Zero bytes are an empty map.
    class storage {
        friend class map;
        xmp_map table_;
        std::uint32_t sizes_[2];  // of a key and a value; 0 until the first put
    };

    // One that has the arena `name` to itself.
    map(segment& home, const std::string& name, std::size_t size, unsigned version = 0)
        : arena_(home, name, size, version) {
        arena_.update([&](transaction& open) {
            storage_ = &open.root<storage>();
            agreed_table(open);
        });
    }

    // One that is a part of `home`, for as long as `stored` is.
    map(const arena& home, const storage& stored) : arena_(home), storage_(&stored) {}

    const arena& home() const noexcept { return arena_; }

    template <class Change>
    auto update(Change&& change) const {
        return arena_.update(std::forward<Change>(change));
    }

    void put(key_given key, value_given value) const {
        update([&](transaction& open) { put(open, key, value); });
    }

    void put(transaction& open, key_given key, value_given value) const {
        detail::check(put_bytes(open, key, value));
    }

    // False, with nothing changed, if there is no room.
    [[nodiscard]] bool try_put(transaction& open, key_given key, value_given value) const {
        const int result = put_bytes(open, key, value);
        detail::check(result == ENOSPC ? 0 : result);
        return result == 0;
    }

    std::optional<Value> get(key_given key) const { return get(arena_.begin_read(), key); }

    std::optional<Value> get(const reading& open, key_given key) const {
        const typename keys::key bytes(key);
        const void* value = nullptr;
        std::size_t length = 0;
        return found(xmp_map_get(open.native_handle(), table(open), bytes.data(), bytes.size(),
                                 &value, &length))
                   ? std::optional<Value>(values::from(value, length))
                   : std::nullopt;
    }

    // False if there was no such key.
    bool erase(key_given key) const {
        return update([&](transaction& open) { return erase(open, key); });
    }

    bool erase(transaction& open, key_given key) const {
        const typename keys::key bytes(key);
        return found(xmp_map_erase(open.native_handle(), table(open), bytes.data(), bytes.size()));
    }

    void clear() const {
        update([&](transaction& open) { clear(open); });
    }

    void clear(transaction& open) const {
        detail::check(xmp_map_clear(open.native_handle(), table(open)));
    }

    std::size_t size() const { return size(arena_.begin_read()); }
    std::size_t size(const reading& open) const { return xmp_map_size(table(open)); }

    // Calls `visit(key, value)` for the entry after the cursor; false if there is none. The two are
    // lent in place, a string as a std::string_view. It may put and erase: see xmp_map_next().
    template <class Visit>
    bool next(const reading& open, xmp_map_cursor& cursor, Visit&& visit) const {
        xmp_map_entry entry{};
        if (!found(xmp_map_next(open.native_handle(), table(open), &cursor, &entry))) {
            return false;
        }
        visit(keys::from(entry.key, entry.key_size), values::from(entry.value, entry.value_size));
        return true;
    }

    template <class Visit>
    void for_each(const reading& open, Visit&& visit) const {
        for (xmp_map_cursor cursor{}; next(open, cursor, visit);) {
        }
    }

    template <class Visit>
    void for_each(Visit&& visit) const {
        for_each(arena_.begin_read(), visit);
    }

    // Returns how many it erased.
    template <class Predicate>
    std::size_t erase_if(transaction& open, Predicate&& unwanted) const {
        std::size_t erased = 0;
        for_each(open, [&](typename keys::lent key, typename values::lent value) {
            if (unwanted(key, value) && erase(open, key)) {
                ++erased;
            }
        });
        return erased;
    }

private:
    static bool found(int result) {
        detail::check(result == ENOENT ? 0 : result);
        return result == 0;
    }

    xmp_map* table(const reading& open) const {
        if (open.native_handle() != arena_.native_handle()) {
            throw error(EINVAL, "the transaction is on another arena than the map");
        }
        const std::uint32_t* sizes = storage_->sizes_;
        if (sizes[0] != 0 && (sizes[0] != keys::size || sizes[1] != values::size)) {
            throw error(EEXIST,
                        "the map has keys or values of another size; all its users must agree");
        }
        return const_cast<xmp_map*>(&storage_->table_);
    }

    xmp_map* agreed_table(transaction& open) const {
        xmp_map* checked = table(open);
        if (storage_->sizes_[0] == 0) {
            auto& sizes = open.edit(storage_->sizes_);
            sizes[0] = keys::size;
            sizes[1] = values::size;
        }
        return checked;
    }

    int put_bytes(transaction& open, key_given key, value_given value) const {
        const typename keys::key bytes(key);
        const std::string_view contents = values::bytes(value);
        return xmp_map_put(open.native_handle(), agreed_table(open), bytes.data(), bytes.size(),
                           contents.data(), contents.size());
    }

    arena arena_;
    const storage* storage_ = nullptr;
};

}  // namespace xmp

#endif
