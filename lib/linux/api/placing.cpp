// The C entry point that puts data at an address of the program's choice.
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>

#include "dispatch.hpp"

using namespace xmp;
using namespace xmp::os;

namespace {

// Says whether the range is mapped.
bool check_range(void* address, size_t size, size_t page) {
    require_pointer(address, "the address");
    if (size == 0 || size > XMP_SIZE_MAX ||
        (reinterpret_cast<uintptr_t>(address) | size) % page != 0) {
        fail(EINVAL,
             "the %zu bytes at %p are not whole pages of %zu; for a section, use XMP_WHOLE_PAGES() "
             "in the last source that is linked",
             size, address, page);
    }
    if (msync(address, size, MS_ASYNC) == 0) {
        return true;
    }
    constexpr int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED_NOREPLACE;
    if (mmap(address, size, PROT_NONE, flags, -1, 0) != address) {
        fail(EADDRINUSE, "a part of the %zu bytes at %p is in use, or may not be mapped", size,
             address);
    }
    munmap(address, size);
    return false;
}

}  // namespace

int xmp_segment_data_at(xmp_segment* segment, const char* name, void* address, size_t size) {
    return catching([&] {
        const auto page = static_cast<size_t>(getpagesize());
        LocalCore& core = threads::core_by_handle(segment);
        const Segment& home = *core.segment;
        const bool is_mapped = check_range(address, size, page);
        void* data = nullptr;
        if (const int result = xmp_segment_data(segment, name, size + page, &data); result != 0) {
            return result;
        }
        const uint64_t offset = round_up(home.offset_of(data), page);
        char* pages = home.at<char>(offset);
        char* memory = home.on_host<char>(offset);
        if (is_mapped && std::all_of(memory, memory + size, [](char byte) { return byte == 0; })) {
            std::copy_n(static_cast<const char*>(address), size, memory);
            if (home.cache) {
                home.cache->refetch_range(core.emulated.actor, pages, size);
            }
        }
        if (home.cache ? !home.cache->place(pages, size, address)
                       : !sim::map_again(pages, size, address)) {
            fail(ENOMEM, "cannot map %s at %p; a simulated cache takes 16 such ranges",
                 in_quotes(name).c_str(), address);
        }
        tell(&Observer::named, pages, size, name);
        tell(&Observer::placed);
        return 0;
    });
}
