// What lies between one core and system memory.
//
// Coherent: a store buffer. Stores to different words land in any order, but a releasing store
// lands after all earlier ones. The core reads its own stores at once. If a scenario asks for it,
// the store of a cas() waits there too, with its word reserved.
//
// Incoherent: a write-back cache, and behind it the same buffer for written-back lines. A dirty
// line may be evicted at any moment. A clean word is always cached, and may be fetched anew at any
// moment, which covers both eviction and prefetch; a line need not arrive in one piece. cas() goes
// past the cache and leaves it stale.
#pragma once

#include "world.hpp"

namespace xmp::explorer {

// The words of one core's cache whose staleness can matter. Leaving the rest out of the state is
// what keeps it small. The sets start empty and grow; a search that made them grow starts again.
struct Tracked {
    WordSet loaded = 0;   // read with no invalidate just before
    WordSet carried = 0;  // written back with a neighbour

    WordSet all() const { return loaded | carried; }
    bool operator==(const Tracked&) const = default;
};

class MemorySystem {
public:
    MemorySystem(Caches caches, CommonState& common, CoreState& core, Tracked& tracked)
        : coherent_(caches == Caches::coherent), common_(common), core_(core), tracked_(tracked) {}

    Word load(unsigned word);
    void store(unsigned word, Word value, bool releases);
    void swap(unsigned word, Word value);
    void writeback(unsigned line);
    void invalidate(unsigned line);

    // The word in memory, as it will be once this core's posted stores have landed.
    Word fresh(unsigned word) const;

    // What happens by itself.
    bool can_land(unsigned index) const;
    void land(unsigned index);
    bool can_evict(unsigned line) const;
    void evict(unsigned line);
    bool can_fetch(unsigned word) const;
    void fetch(unsigned word) { core_.cached[word] = fresh(word); }

private:
    bool dirty(unsigned line) const { return has(core_.dirty_lines, line); }
    bool posted_before(unsigned index, unsigned word) const;
    void post(const Posted& posted);
    void mark_clean(unsigned line);

    bool coherent_;
    CommonState& common_;
    CoreState& core_;
    Tracked& tracked_;
};

}  // namespace xmp::explorer
