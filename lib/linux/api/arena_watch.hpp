// An arena under a simulated cache, or with XMP_CHECK_SAVES.
#pragma once

#include "arena/arena.hpp"
#include "linux/cores/local_core.hpp"

namespace xmp::os {

// For the length of one call, by a thread that holds the arena's lock.
class ArenaWatch final : public arena::Watcher {
public:
    static bool is_needed(const OpenSegment& segment) {
        return segment.cache || segment.arenas.check_saves.load(std::memory_order_relaxed);
    }

    ArenaWatch(arena::ArenaState* state, const LocalCore& core, const void* caller);

    // Makes this process's cache of the arena current. `serial` is the arena's when the lock was
    // taken.
    void fetch(Word serial, bool to_write, bool surely);

    // Once any recovery is over.
    void begin_writing();

    // The offset of the first byte that has changed and was not saved; 0 if there is none.
    uint64_t find_unsaved() const;

    // After a roll-back, puts such bytes back too.
    void restore_unsaved();

    void end_writing();

    void permit(const void* address, size_t size, bool kept) override;
    void write_back(const void* address, size_t size) override;
    void fence() override;

private:
    char* region() const { return reinterpret_cast<char*>(state_) + where_.ledger; }

    arena::ArenaState* state_;
    arena::Geometry where_;
    const LocalCore& core_;
    const void* caller_;
    ArenaNote& note_;
};

}  // namespace xmp::os
