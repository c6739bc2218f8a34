// Which pages of a mapping the program may have stored to. A write-through cache must find all
// stores at every call, and comparing a large segment whole would be far too slow.
//
// A page that has no page-table entry has not been touched since the entries were last dropped.
// /proc/self/pagemap tells which have one, and needs reading only if the process has had a page
// fault since. Unlike mprotect(), this is invisible to the program and to its system calls.
#pragma once

#include <cstddef>
#include <vector>

namespace xmp::sim {

class TouchedPages {
public:
    // The mapping must be shared, so that its pages outlive their page-table entries.
    explicit TouchedPages(char* mapping);

    // The offsets of the pages in [begin, end) that may have been stored to since the last call.
    const std::vector<size_t>& collect(size_t begin, size_t end);

    // After this, collect() needs no memory for any range below `end`.
    void reserve(size_t end) { pages_.reserve(end / page_size_ + 1); }

    size_t page_size() const { return page_size_; }

private:
    void list_mapped(size_t first, size_t last, bool ask_kernel);

    char* mapping_;
    size_t page_size_;
    std::vector<size_t> pages_;
    size_t listed_end_ = 0;  // 0 when the list must be made again
    long faults_ = 0;
    size_t pages_since_drop_ = 0;
};

}  // namespace xmp::sim
