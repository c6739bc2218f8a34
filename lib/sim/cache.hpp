// One process's private, non-coherent data cache over a segment: when lines move.
// docs/coherence.md gives the model. The process's threads share it, as hardware threads would.
//
// Write-backs are posted. They land in a seeded order, some steps later, unless a fence, a release
// store or a compare-and-swap completes them first. Each step may also evict or prefetch a line.
#pragma once

#include <array>
#include <mutex>
#include <vector>

#include <xmp/xmp.h>

#include "line_store.hpp"
#include "random.hpp"
#include "touched_pages.hpp"

namespace xmp::sim {

// The core that asks for an operation: it makes the choices and pays the cost.
struct Actor {
    Random random;
    xmp_counters* counters;

    // Others read the counters, but only this core writes them.
    void count(uint64_t xmp_counters::*counter) const {
        __atomic_store_n(&(counters->*counter), counters->*counter + 1, __ATOMIC_RELAXED);
    }
};

class Cache {
public:
    enum class Policy { write_back, write_through };

    // The program's objects and data lie at offset `heap` and above.
    Cache(void* memory, size_t size, size_t heap, Policy policy, size_t data_line = line_size);

    // The chip's line, of which one of the library's holds one or more.
    size_t data_line() const { return data_line_; }

    // Where the program sees the segment. All addresses below are in the view, or in a window.
    char* view() const { return lines_.view(); }
    bool covers(const void* address) const { return offset_of(address) < lines_.size(); }

    template <class T>
    T* in_memory(T* address) const {
        return reinterpret_cast<T*>(lines_.memory() + offset_of(address));
    }

    const char* in_view(const void* address) const { return view() + offset_of(address); }

    // The reverse of in_memory(), which prefers a window. Other addresses stay as they are.
    const void* cached(const void* address) const;

    // Has the program see those pages at `address` too. False if it cannot.
    bool place(const void* pages, size_t size, void* address);
    std::span<const Window> windows() const { return lines_.windows(); }

    // While it is off, the program's own accesses go to memory. It must have no unwritten stores.
    void switch_to(bool on);

    // The program now has pointers up to `end`. Lines that are new to it are fetched.
    void admit(const void* end);

    Word load(Actor& actor, const Word* word);
    void store(Actor& actor, Word* word, Word value);
    Word compare_and_swap(Actor& actor, Word* word, Word expected, Word desired);

    // These take one of the library's lines.
    void writeback(Actor& actor, const void* address);
    void invalidate(Actor& actor, const void* address);

    // These take the chip's lines that a range touches, and are complete on return.
    void write_back_range(Actor& actor, const void* address, size_t size);
    void invalidate_range(Actor& actor, const void* address, size_t size);

    // As invalidate_range(), but only the lines that move take time and are counted.
    void refetch_range(Actor& actor, const void* address, size_t size);

    // The same for all of the program's lines. Only those that move are counted.
    void write_back_all(Actor& actor);
    void invalidate_all(Actor& actor);

    // For a tool that sees every store: the line is dirty, even if its bytes are as they were.
    void make_dirty(const void* line);

    // The next invalidate_range() or invalidate_all() keeps this line's unwritten stores.
    void spare(const void* line);

    // From now on no line is evicted or prefetched.
    void calm();

    // Lands every posted write.
    void complete();

    // With write-through, sends the program's plain stores to memory. They cannot be seen as they
    // happen, so this is called whenever the program enters the library.
    void write_through();

    // Whether the calling thread is in a call on any cache. A signal handler must then make none.
    static bool is_busy_here() { return Mutex::held != 0; }

    // Around fork().
    void before_fork();
    void after_fork() { mutex_.unlock(); }

    // Gives a forked child a cache of its own, with none of the parent's unwritten stores.
    void renew();

private:
    struct Mutex {
        void lock() {
            held = held + 1;
            plain.lock();
        }
        void unlock() {
            plain.unlock();
            held = held - 1;
        }

        std::mutex plain;
        static __thread volatile unsigned held;
    };

    // A line with a store() in it that has not reached memory.
    struct Unwritten {
        size_t line;
        const Actor* by;
    };

    size_t offset_of(const void* address) const {
        for (const Window& window : windows()) {
            if (distance(window.address, address) < window.size) {
                return window.offset + distance(window.address, address);
            }
        }
        return distance(view(), address);
    }

    static size_t distance(const void* from, const void* to) {
        return reinterpret_cast<uintptr_t>(to) - reinterpret_cast<uintptr_t>(from);
    }

    size_t line_of(const void* address) const { return offset_of(address) / line_size * line_size; }

    template <class Action>
    void for_data_lines(const void* address, size_t size, Action act);

    void step(Actor& actor, size_t line);
    void disturb(Actor& actor);
    void post(size_t line);
    void write(size_t begin, size_t size);
    void drop(const Actor* actor, size_t begin, size_t size);
    void drop_unless_spared(const Actor* actor, size_t line);
    void land(size_t line);
    void land_all();
    void forget(size_t line);
    void fetch(size_t begin, size_t end);
    void refetch(Actor& actor, size_t begin, size_t end);

    Mutex mutex_;
    LineStore lines_;
    TouchedPages touched_;
    Policy policy_;
    size_t data_line_;
    bool calm_ = false;
    size_t heap_;
    size_t admitted_;
    std::vector<size_t> posted_;
    std::vector<Unwritten> unwritten_;
    std::vector<size_t> spared_;
    std::array<size_t, 16> recent_{};  // lines lately operated on
    size_t steps_ = 0;
};

}  // namespace xmp::sim
