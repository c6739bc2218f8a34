// xmp::arena and its transactions.
#ifndef LIBXMP_ARENA_HPP
#define LIBXMP_ARENA_HPP

#include <cstring>
#include <memory>
#include <optional>

#include <xmp/segment.hpp>
#include <xmp/timeout.hpp>

namespace xmp {

namespace detail {

template <class T>
constexpr void require_storable() {
    static_assert(std::is_trivially_copyable_v<T>, "a transaction is undone by copying bytes");
    static_assert(alignof(T) <= 16, "an arena aligns to 16 bytes");
}

}  // namespace detail

// Where a T, or with T[] an array, lies in an arena. Unlike a pointer it means the same in every
// process, so it can be stored there. Zero bytes are a null offset.
template <class T>
struct offset {
    alignas(8) std::uint64_t value = 0;

    explicit operator bool() const noexcept { return value != 0; }
    friend bool operator==(offset one, offset other) noexcept { return one.value == other.value; }
    friend bool operator!=(offset one, offset other) noexcept { return one.value != other.value; }
};

// A transaction that only reads. References from it last until it ends. Destroy it in the thread
// that began it.
class reading {
public:
    reading(reading&& other) noexcept
        : arena_(std::exchange(other.arena_, nullptr)),
          version_(other.version_),
          thread_(other.thread_) {}
    reading& operator=(reading&&) = delete;
    ~reading() {
        if (arena_ != nullptr) {
            thread_.require();
            xmp_arena_rollback(arena_);
        }
    }

    // It starts as zero bytes. All users must ask for a T of one size.
    template <class T>
    const T& root() const {
        detail::require_storable<T>();
        static_assert(sizeof(T) <= XMP_ARENA_ROOT_SIZE, "keep an offset<T> in the root instead");
        detail::check(xmp_arena_agree(native_handle(), version_, sizeof(T)));
        return *static_cast<const T*>(xmp_arena_root(arena_));
    }

    // These three throw unless the offset is that of a live block, of the right size.
    template <class T>
    const T& get(offset<T> place) const {
        detail::require_storable<T>();
        require_size(bytes_at(place.value) == sizeof(T));
        return *static_cast<const T*>(xmp_arena_at(arena_, place.value));
    }

    template <class T>
    std::size_t size(offset<T[]> array) const {
        detail::require_storable<T>();
        const std::size_t bytes = bytes_at(array.value);
        require_size(bytes % sizeof(T) == 0);
        return bytes / sizeof(T);
    }

    template <class T>
    const T& get(offset<T[]> array, std::size_t index) const {
        if (index >= size(array)) {
            throw error(ERANGE, "an index is past the end of its array");
        }
        return static_cast<const T*>(xmp_arena_at(arena_, array.value))[index];
    }

    // It throws once the transaction has ended.
    xmp_arena* native_handle() const {
        if (arena_ == nullptr) {
            throw error(EPERM, "the transaction has ended");
        }
        return arena_;
    }

protected:
    friend class arena;

    reading(xmp_arena* begun, unsigned version) : arena_(begun), version_(version) {}

    void end(int (*call)(xmp_arena*)) {
        xmp_arena* ended = native_handle();
        thread_.require();
        arena_ = nullptr;
        detail::check(call(ended));
    }

private:
    std::size_t bytes_at(std::uint64_t place) const {
        std::size_t bytes = 0;
        detail::check(xmp_arena_block_size(native_handle(), place, &bytes));
        return bytes;
    }

    static void require_size(bool right) {
        if (!right) {
            throw error(EEXIST,
                        "a block was made for a type of another size; all its users must agree");
        }
    }

    xmp_arena* arena_;
    unsigned version_;
    detail::home_thread thread_;
};

// A transaction that may change the arena. It rolls back unless it is committed. Everything that it
// gives is const, except from edit(), which saves first: so a save cannot be forgotten.
//
//     auto change = tasks.begin();
//     const List& list = change.root<List>();
//     change.edit(list.first) = change.make(Task{42, list.first});
//     change.commit();
class transaction : public reading {
public:
    // Any object in the arena, or a member of one.
    template <class T>
    T& edit(const T& stored) {
        static_assert(std::is_trivially_copyable_v<T>, "a transaction is undone by copying bytes");
        detail::check(xmp_arena_save(native_handle(), std::addressof(stored), sizeof stored));
        return const_cast<T&>(stored);
    }

    template <class T>
    [[nodiscard]] offset<T> make(const T& value) {
        detail::require_storable<T>();
        const offset<T> made{allocate(sizeof(T))};
        std::memcpy(xmp_arena_at(native_handle(), made.value), std::addressof(value), sizeof(T));
        return made;
    }

    // These two give zero bytes.
    template <class T>
    [[nodiscard]] offset<T> make() {
        detail::require_storable<T>();
        return {allocate(sizeof(T))};
    }

    template <class T>
    [[nodiscard]] offset<T[]> make_array(std::size_t count) {
        detail::require_storable<T>();
        return {allocate(count <= SIZE_MAX / sizeof(T) ? count * sizeof(T) : SIZE_MAX)};
    }

    template <class T>
    void free(offset<T> place) {
        detail::check(xmp_arena_free(native_handle(), place.value));
    }

    void commit() { end(xmp_arena_commit); }
    void rollback() { end(xmp_arena_rollback); }

private:
    friend class arena;

    transaction(xmp_arena* begun, unsigned version) : reading(begun, version) {}

    std::uint64_t allocate(std::size_t size) {
        std::uint64_t made = 0;
        detail::check(xmp_arena_alloc(native_handle(), size, &made));
        return made;
    }
};

// A handle on an arena. Raise `version` when you change what its bytes mean: a program that passes
// another one is then refused.
class arena {
public:
    arena(segment& home, const std::string& name, std::size_t size, unsigned version = 0)
        : version_(version) {
        detail::check(xmp_segment_arena(home.native_handle(), detail::c_name(name), size, &state_));
        detail::check(xmp_arena_agree(state_, version, 0));
    }

    [[nodiscard]] transaction begin() const {
        detail::check(xmp_arena_begin(state_, XMP_FOREVER));
        return {state_, version_};
    }
    [[nodiscard]] reading begin_read() const {
        detail::check(xmp_arena_begin_read(state_, XMP_FOREVER));
        return {state_, version_};
    }

    // These are empty if the time ran out.
    template <class Rep, class Period>
    [[nodiscard]] std::optional<transaction> try_begin_for(
        std::chrono::duration<Rep, Period> time) const {
        return begun<transaction>(xmp_arena_begin(state_, detail::nanoseconds(time)));
    }

    template <class Rep, class Period>
    [[nodiscard]] std::optional<reading> try_begin_read_for(
        std::chrono::duration<Rep, Period> time) const {
        return begun<reading>(xmp_arena_begin_read(state_, detail::nanoseconds(time)));
    }

    // Returns `change(transaction)`, which is committed unless that throws.
    template <class Change>
    auto update(Change&& change) const {
        transaction open = begin();
        if constexpr (std::is_void_v<decltype(change(open))>) {
            change(open);
            open.commit();
        } else {
            auto result = change(open);
            open.commit();
            return result;
        }
    }

    xmp_arena_info info() const {
        xmp_arena_info found{};
        detail::check(xmp_arena_get_info(state_, &found, sizeof found));
        return found;
    }

    xmp_arena* native_handle() const noexcept { return state_; }

private:
    template <class Kind>
    std::optional<Kind> begun(int result) const {
        return detail::in_time(result) ? std::optional<Kind>(Kind(state_, version_)) : std::nullopt;
    }

    xmp_arena* state_ = nullptr;
    unsigned version_;
};

}  // namespace xmp

#endif
