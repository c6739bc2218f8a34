#include "index.hpp"

namespace xmp::os::index {
namespace {

// Never freed, but used again. `segment` is stored last and cleared first.
struct Entry {
    Entry* next;
    std::atomic<const OpenSegment*> segment{nullptr};
    std::atomic<Word> key{0};
    std::atomic<uintptr_t> cached_begin{0};
    std::atomic<uintptr_t> cached_size{0};
};

std::atomic<Entry*> first{nullptr};

Entry* entry_of(const OpenSegment* segment) {
    Entry* entry = first;
    while (entry != nullptr && entry->segment != segment) {
        entry = entry->next;
    }
    return entry;
}

}  // namespace

void add(const OpenSegment& segment) {
    Entry* entry = entry_of(nullptr);
    if (entry == nullptr) {
        first = entry = new Entry{first};
    }
    entry->key = segment.header.key;
    entry->cached_begin = reinterpret_cast<uintptr_t>(segment.base);
    entry->cached_size = segment.cache ? static_cast<uintptr_t>(segment.layout.total) : 0;
    entry->segment = &segment;
}

void remove(const OpenSegment& segment) {
    entry_of(&segment)->segment = nullptr;
}

const OpenSegment* find(const void* address, Word key) {
    const OpenSegment* by_key = nullptr;
    for (const Entry* entry = first; entry != nullptr; entry = entry->next) {
        const OpenSegment* segment = entry->segment;
        const bool covers =
            reinterpret_cast<uintptr_t>(address) - entry->cached_begin < entry->cached_size;
        const bool has_key = entry->key == key;
        // Once more, in case those were a successor's.
        if (segment != nullptr && entry->segment == segment) {
            if (covers) {
                return segment;
            }
            by_key = has_key ? segment : by_key;
        }
    }
    return by_key;
}

}  // namespace xmp::os::index
