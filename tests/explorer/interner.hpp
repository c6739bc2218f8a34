// Numbers distinct values in the order in which they are first seen. Values are compared in full,
// so a hash collision loses nothing.
#pragma once

#include <cstdint>
#include <cstring>
#include <functional>
#include <string_view>
#include <type_traits>
#include <vector>

namespace xmp::explorer {

template <class T>
bool same_bytes(const T& a, const T& b) {
    static_assert(std::has_unique_object_representations_v<T>);
    return std::memcmp(&a, &b, sizeof(T)) == 0;
}

template <class T>
class Interner {
public:
    std::uint32_t size() const { return static_cast<std::uint32_t>(values_.size()); }
    const T& operator[](std::uint32_t number) const { return values_[number]; }

    std::uint32_t intern(const T& value) {
        std::uint32_t& slot = slot_of(value);
        if (slot != vacant) {
            return slot;
        }
        slot = size();
        values_.push_back(value);
        if (values_.size() * 2 > slots_.size()) {
            slots_.assign(slots_.size() * 4, vacant);
            for (std::uint32_t number = 0; number < size(); ++number) {
                slot_of(values_[number]) = number;
            }
        }
        return size() - 1;
    }

private:
    static constexpr std::uint32_t vacant = UINT32_MAX;

    std::uint32_t& slot_of(const T& value) {
        const std::string_view bytes(reinterpret_cast<const char*>(&value), sizeof value);
        for (std::size_t at = std::hash<std::string_view>{}(bytes);; ++at) {
            std::uint32_t& slot = slots_[at & (slots_.size() - 1)];
            if (slot == vacant || same_bytes(values_[slot], value)) {
                return slot;
            }
        }
    }

    std::vector<T> values_;
    std::vector<std::uint32_t> slots_ = std::vector<std::uint32_t>(1024, vacant);
};

}  // namespace xmp::explorer
