// xmp::transactional<T>.
#ifndef LIBXMP_TRANSACTIONAL_HPP
#define LIBXMP_TRANSACTIONAL_HPP

#include <algorithm>

#include <xmp/arena.hpp>

namespace xmp {

// A handle on a plain struct whose changes are all or nothing. An update commits when its function
// returns, and is undone if that throws or its thread dies. So there is nothing to repair.
//
//     xmp::transactional<Account> account(segment, "account");
//     account.update([](Account& it) { it.balance += 10; });
//
// The struct starts as zero bytes. It lies in the arena `name`, which takes eight times its size
// from the segment, and at least XMP_ARENA_SIZE_MIN. Each update saves all of it, so put large data
// in an xmp::arena of your own. A program with another sizeof(T) or `version` is refused.
template <class T>
class transactional {
public:
    transactional(segment& home, const std::string& name, unsigned version = 0)
        : transactional(home, name, version, nullptr) {}

    // `first` is its first value, if this call creates it.
    transactional(segment& home, const std::string& name, unsigned version, const T& first)
        : transactional(home, name, version, std::addressof(first)) {}

    // These two return what their function does, by value.
    template <class Change>
    auto update(Change&& change) const {
        return arena_.update([&](transaction& open) { return change(open.edit(*data_)); });
    }

    template <class Look>
    auto read(Look&& look) const {
        const reading open = arena_.begin_read();
        return look(*data_);
    }

    T load() const {
        return read([](const T& it) { return it; });
    }

    void store(const T& value) const {
        update([&](T& it) { it = value; });
    }

    xmp_arena* native_handle() const noexcept { return arena_.native_handle(); }

private:
    transactional(segment& home, const std::string& name, unsigned version, const T* first)
        : arena_(home, name, std::max<std::size_t>(XMP_ARENA_SIZE_MIN, 8 * sizeof(T)), version) {
        data_ = arena_.update([&](transaction& open) {
            const auto& place = open.root<offset<T>>();
            if (!place) {
                open.edit(place) = first != nullptr ? open.make(*first) : open.make<T>();
            }
            return std::addressof(open.get(place));
        });
    }

    arena arena_;
    const T* data_ = nullptr;
};

}  // namespace xmp

#endif
