#include "line_store.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <cstring>
#include <initializer_list>
#include <new>

namespace xmp::sim {
namespace {

// Lines move in pieces of this size, so that no aligned scalar is torn.
using Piece = uint64_t;

template <class T>
T* at(char* base, size_t offset) {
    return reinterpret_cast<T*>(base + offset);
}

template <class T>
T get(char* base, size_t offset) {
    return __atomic_load_n(at<T>(base, offset), __ATOMIC_ACQUIRE);
}

template <class T>
void put(char* base, size_t offset, T value) {
    __atomic_store_n(at<T>(base, offset), value, __ATOMIC_RELEASE);
}

// Returns what was there.
template <class T>
T swap_if(char* base, size_t offset, T expected, T desired) {
    __atomic_compare_exchange_n(at<T>(base, offset), &expected, desired, /*weak=*/false,
                                __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST);
    return expected;
}

// Zeroed pages, in place of `old` if there is one. They take memory only once touched.
char* map_zeroes(char* old, size_t size, int kind, int file) {
    const int flags = kind | MAP_NORESERVE | (old != nullptr ? MAP_FIXED : 0);
    void* mapping = mmap(old, size, PROT_READ | PROT_WRITE, flags, file, 0);
    if (mapping == MAP_FAILED) {
        throw std::bad_alloc();
    }
    return static_cast<char*>(mapping);
}

struct OpenFile {
    int descriptor;
    ~OpenFile() { close(descriptor); }
};

}  // namespace

bool map_again(void* pages, size_t size, void* address) {
    return mremap(pages, 0, size, MREMAP_MAYMOVE | MREMAP_FIXED, address) == address;
}

LineStore::LineStore(void* memory, size_t size) : memory_(static_cast<char*>(memory)), size_(size) {
    try {
        renew();
    } catch (...) {
        unmap();
        throw;
    }
}

LineStore::~LineStore() {
    unmap();
}

void LineStore::unmap() {
    for (char* mapping : {view_, cached_, twin_}) {
        if (mapping != nullptr) {
            munmap(mapping, size_);
        }
    }
}

void LineStore::renew() {
    const OpenFile copy{memfd_create("xmp-cache", MFD_CLOEXEC)};
    if (ftruncate(copy.descriptor, static_cast<off_t>(size_)) != 0) {
        throw std::bad_alloc();
    }
    twin_ = map_zeroes(twin_, size_, MAP_PRIVATE | MAP_ANONYMOUS, -1);
    cached_ = map_zeroes(cached_, size_, MAP_SHARED, copy.descriptor);
    view_ = map_zeroes(view_, size_, MAP_SHARED, copy.descriptor);
    if (past_the_copy_ || !windows().empty()) {
        lead_to_memory(past_the_copy_);
    }
}

void LineStore::lead_to_memory(bool past_the_copy) {
    past_the_copy_ = past_the_copy;
    char* source = past_the_copy ? memory_ : cached_;
    bool mapped = map_again(source, size_, view_);
    for (const Window& window : windows()) {
        mapped &= map_again(source + window.offset, window.size, window.address);
    }
    if (!mapped) {
        throw std::bad_alloc();
    }
}

bool LineStore::add_window(Window window) {
    if (window_count_ == std::size(windows_) ||
        !map_again(view_ + window.offset, window.size, window.address)) {
        return false;
    }
    windows_[window_count_] = window;
    ++window_count_;
    return true;
}

bool LineStore::dirty(size_t offset, size_t size) const {
    return std::memcmp(cached_ + offset, twin_ + offset, size) != 0;
}

bool LineStore::is_current(size_t offset, size_t size) const {
    return !dirty(offset, size) && std::memcmp(cached_ + offset, memory_ + offset, size) == 0;
}

void LineStore::write_line(size_t line, size_t size) {
    // Backwards, so that a lock word lands last: once it has, the line may have another use.
    for (size_t piece = line + size; piece != line;) {
        piece -= sizeof(Piece);
        const auto value = get<Piece>(cached_, piece);
        put(memory_, piece, value);
        put(twin_, piece, value);
    }
}

void LineStore::write_changes(size_t line, size_t size) {
    for (size_t piece = line; piece != line + size; piece += sizeof(Piece)) {
        const auto value = get<Piece>(cached_, piece);
        const Piece difference = value ^ get<Piece>(twin_, piece);
        if (difference == 0) {
            continue;
        }
        Piece changed = 0;
        for (Piece byte = 0xFF; byte != 0; byte <<= 8) {
            changed |= (difference & byte) != 0 ? byte : 0;
        }
        Piece old = 0;
        do {
            old = get<Piece>(memory_, piece);
        } while (swap_if(memory_, piece, old, (old & ~changed) | (value & changed)) != old);
        put(twin_, piece, value);
    }
}

void LineStore::discard(size_t line, size_t size) {
    for (size_t piece = line; piece != line + size; piece += sizeof(Piece)) {
        const auto value = get<Piece>(memory_, piece);
        put(cached_, piece, value);
        put(twin_, piece, value);
    }
}

void LineStore::refresh(size_t line, size_t size) {
    for (size_t piece = line; piece != line + size; piece += sizeof(Piece)) {
        const auto value = get<Piece>(memory_, piece);
        const auto clean = get<Piece>(twin_, piece);
        if (value != clean && swap_if(cached_, piece, clean, value) == clean) {
            put(twin_, piece, value);
        }
    }
}

void LineStore::make_dirty(size_t line) {
    put(twin_, line, ~get<Piece>(cached_, line));
}

Word LineStore::load(size_t word) const {
    return get<Word>(cached_, word);
}

void LineStore::store(size_t word, Word value) {
    put(cached_, word, value);
    put<Word>(twin_, word, ~value);
}

Word LineStore::compare_and_swap(size_t word, Word expected, Word desired) {
    if (dirty(word, sizeof(Word))) {
        put(memory_, word, load(word));
    }
    const Word old = swap_if(memory_, word, expected, desired);
    const Word current = old == expected ? desired : old;
    put(cached_, word, current);
    put(twin_, word, current);
    return old;
}

}  // namespace xmp::sim
