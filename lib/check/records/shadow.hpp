// The memory that the checkers of a segment's processes share: a tail of the segment's own file, so
// that it goes when the segment does. It is a table of zero-filled nodes that are only ever added.
//
// One robust mutex guards it all. A node is linked by one store once it is whole, so a process that
// is killed at any point leaks a node at worst.
#pragma once

#include <cstddef>
#include <cstdint>

#include "ram.hpp"

namespace xmp::check {

// A position in the tail, in units of 8 bytes; 0 is none.
using Place = uint32_t;

class Shadow {
public:
    enum class Table : uint32_t { root, lines, objects, sites, first_line };

    // That of a process's own memory is private.
    explicit Shadow(const Ram& ram);
    Shadow(const Shadow&) = delete;
    Shadow& operator=(const Shadow&) = delete;
    ~Shadow();

    // False if the last holder died. The caller has the lock either way.
    bool lock();
    void unlock();

    Place allocate(size_t size);

    // The node with that key; 0 if there is none.
    Place find(Table table, uint64_t key) const;

    // Adds a node of `size` bytes, copied from `contents` if that is not null.
    Place add(Table table, uint64_t key, size_t size, const void* contents = nullptr);

    template <class T>
    T& at(Place place) const {
        return *reinterpret_cast<T*>(base_ + size_t{place} * 8);
    }

    template <class T>
    T& find_or_add(Table table, uint64_t key) {
        const Place found = find(table, key);
        return at<T>(found != 0 ? found : add(table, key, sizeof(T)));
    }

private:
    struct Header;
    struct Link;

    void map_file();
    void set_up();
    Header& header() const;
    Place& bucket(Table table, uint64_t key) const;
    void back(uint64_t begin, uint64_t end) const;

    const os::Segment* segment_;
    uint64_t origin_ = 0;  // in the file
    size_t limit_;
    char* base_ = nullptr;
};

}  // namespace xmp::check
