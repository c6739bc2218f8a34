// What the parts of an arena share: how they refuse, and how they tell of their stores.
//
// They run with the arena's lock held, and use plain loads and stores as a program does. A thread's
// stores all land even if it is killed, so on coherent caches only the compiler can put them out of
// order. Under a simulated cache, or while saves are being checked, there is a watcher as well.
#pragma once

#include <atomic>

#include "core/contract.hpp"

namespace xmp::arena {

using core::Word;

// With any but `done`, the call has changed nothing.
enum class Status { done, heap_full, log_full, outside, no_block, no_map, no_key };

// Thrown on meeting a value that no call could have stored.
struct Damage {};

inline void require(bool sound) {
    if (core::rarely(!sound)) {
        throw Damage{};
    }
}

class Watcher {
public:
    // The transaction may change these bytes from now on. If `kept`, it has yet to change them.
    virtual void permit(const void* address, size_t size, bool kept) = 0;

    // These bytes are to be in memory when the next fence() returns.
    virtual void write_back(const void* address, size_t size) = 0;
    virtual void fence() = 0;

protected:
    ~Watcher() = default;
};

// The same calls, for a watcher that may be missing.
class Stores {
public:
    explicit Stores(Watcher* watcher) : watcher_(watcher) {}

    bool are_watched() const { return core::rarely(watcher_ != nullptr); }

    void permit(const void* address, size_t size, bool kept) const {
        if (are_watched()) {
            watcher_->permit(address, size, kept);
        }
    }

    void write_back(const void* address, size_t size) const {
        if (are_watched()) {
            watcher_->write_back(address, size);
        }
    }

    // Whoever takes over from a dead thread sees what came before this, if it sees anything after.
    void fence() const {
        std::atomic_signal_fence(std::memory_order_seq_cst);
        if (are_watched()) {
            watcher_->fence();
        }
    }

    // One word, after all that came before and before all that follows.
    void publish(Word& word, Word value) const {
        fence();
        __atomic_store_n(&word, value, __ATOMIC_RELAXED);
        write_back(&word, sizeof word);
        fence();
    }

private:
    Watcher* watcher_;
};

}  // namespace xmp::arena
