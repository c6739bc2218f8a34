// The bytes of a simulated cache, and the ways in which a line moves. No policy, and no locking.
//
// Three arrays run in parallel:
//
//   memory  The shared mapping, which plays system memory.
//   cached  This process's copy. The program's pointers lead here, through the `view` mapping.
//   twin    What `cached` held when it was last clean. A difference is an unwritten store.
//
// Every line is always present: dropping one fetches it again at once, as a prefetcher may. Other
// threads may store to `cached` at any time, and only discard() loses such a store.
#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <span>

#include "core/contract.hpp"

namespace xmp::sim {

using core::line_size;
using core::Word;

// Another address at which the program sees some whole pages of the view.
struct Window {
    char* address;
    size_t offset;
    size_t size;
};

// Maps shared pages at a second address, in place of whatever is there. False if it cannot.
bool map_again(void* pages, size_t size, void* address);

// Lines and words are named by their offset in bytes.
class LineStore {
public:
    LineStore(void* memory, size_t size);
    LineStore(const LineStore&) = delete;
    LineStore& operator=(const LineStore&) = delete;
    ~LineStore();

    // Replaces the copy by a zeroed one at the same address. A forked child must, since it would
    // otherwise share its parent's.
    void renew();

    // Has the view and the windows lead to memory, or to the copy again.
    void lead_to_memory(bool past_the_copy);

    // False if there is no room for another. Any thread may list them meanwhile.
    bool add_window(Window window);
    std::span<const Window> windows() const { return {windows_, window_count_}; }

    char* view() const { return view_; }
    char* memory() const { return memory_; }
    size_t size() const { return size_; }

    bool dirty(size_t offset, size_t size) const;
    bool is_current(size_t offset, size_t size) const;  // clean, and equal to memory

    void write_line(size_t line, size_t size);     // all of it
    void write_changes(size_t line, size_t size);  // only the bytes that were stored to
    void discard(size_t line, size_t size);        // fetches all of it
    void refresh(size_t line, size_t size);        // fetches it, but keeps unwritten stores

    void make_dirty(size_t line);

    Word load(size_t word) const;
    void store(size_t word, Word value);  // dirty even if the value is the same

    // On system memory, leaving the cached word in step. Returns the old value.
    Word compare_and_swap(size_t word, Word expected, Word desired);

private:
    void unmap();

    char* memory_;
    size_t size_;
    char* view_ = nullptr;
    char* cached_ = nullptr;  // the same pages as view_, so that our accesses leave no trace there
    char* twin_ = nullptr;
    bool past_the_copy_ = false;
    Window windows_[16] = {};
    std::atomic<size_t> window_count_{0};
};

}  // namespace xmp::sim
