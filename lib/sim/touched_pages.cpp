#include "touched_pages.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/single_threaded.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cstdint>

namespace xmp::sim {
namespace {

// Comparing this many pages costs about as much as asking the kernel about them.
constexpr size_t few_pages = 8;

// Entries are dropped once this many pages have been compared, some ten times the work of faulting
// a small working set back in and listing it.
constexpr size_t pages_between_drops = 16384;

long page_faults() {
    rusage usage{};
    getrusage(RUSAGE_SELF, &usage);
    return usage.ru_minflt + usage.ru_majflt;
}

}  // namespace

TouchedPages::TouchedPages(char* mapping)
    : mapping_(mapping), page_size_(static_cast<size_t>(sysconf(_SC_PAGESIZE))) {}

const std::vector<size_t>& TouchedPages::collect(size_t begin, size_t end) {
    const size_t first = begin / page_size_;
    const size_t last = (end + page_size_ - 1) / page_size_;
    if (last - first <= few_pages) {
        list_mapped(first, last, /*ask_kernel=*/false);
        return pages_;
    }
    // A fault is counted just after its entry is made, so another thread's may not show yet.
    const long faults = page_faults();
    if (faults != faults_ || end != listed_end_ || __libc_single_threaded == 0) {
        faults_ = faults;
        listed_end_ = end;
        list_mapped(first, last, /*ask_kernel=*/true);
    }
    pages_since_drop_ += pages_.size();
    if (pages_since_drop_ > pages_between_drops) {
        // Only listed pages, which the caller is about to compare: any later store faults.
        for (const size_t page : pages_) {
            madvise(mapping_ + page, page_size_, MADV_DONTNEED);
        }
        pages_since_drop_ = 0;
        listed_end_ = 0;
    }
    return pages_;
}

// Lists every page if the kernel is not asked, or will not say.
void TouchedPages::list_mapped(size_t first, size_t last, bool ask_kernel) {
    constexpr uint64_t present_or_swapped = uint64_t{3} << 62;
    constexpr size_t batch = 512;
    pages_.clear();
    // Raw calls, because the C library's are cancellation points.
    const long file =
        ask_kernel ? syscall(SYS_openat, AT_FDCWD, "/proc/self/pagemap", O_RDONLY | O_CLOEXEC) : -1;
    const size_t origin = reinterpret_cast<uintptr_t>(mapping_) / page_size_;
    bool known = file >= 0 && syscall(SYS_lseek, file, (origin + first) * 8, SEEK_SET) >= 0;
    uint64_t entries[batch];
    for (size_t page = first; page < last; ++page) {
        const size_t entry = (page - first) % batch;
        if (known && entry == 0) {
            known = syscall(SYS_read, file, entries, sizeof entries) == sizeof entries;
        }
        if (!known || (entries[entry] & present_or_swapped) != 0) {
            pages_.push_back(page * page_size_);
        }
    }
    if (file >= 0) {
        syscall(SYS_close, file);
    }
}

}  // namespace xmp::sim
