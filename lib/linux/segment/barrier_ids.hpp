// The ids under which barriers have seats in the roster, and how the seats of a barrier that has
// been overwritten come free again.
//
// A barrier in the segment gets its id from its place. So those ids never wrap, a new barrier frees
// the seats of an earlier one in its place, and a seat leads back to its barrier.
//
// A barrier in other shared memory gets the next number that has no seats. A small table remembers
// where the latest such barriers lie, so that one which takes the place of another can free its
// seats.
#pragma once

#include <functional>
#include <span>

#include "linux/system/procfs.hpp"
#include "segment.hpp"

namespace xmp::os {

template <class Backend, class Platform>
class BarrierIds {
public:
    BarrierIds(const Segment& segment, Backend memory, Platform platform)
        : segment_(segment), memory_(memory), platform_(platform) {}

    // An id with no seats, for a barrier that is about to be initialised.
    Word renew(core::BarrierState* barrier) {
        if (core::load_fresh(memory_, &barrier->tag) == segment_.tag(Kind::barrier)) {
            roster(memory_.load(&barrier->id)).disband();
        }
        if (const Word id = id_by_place(barrier); id != 0) {
            roster(id).disband();
            return id;
        }
        for (;;) {
            const auto next = [](Word last) { return last % (placed - 1) + 1; };
            const Word id = next(core::update(memory_, &segment_.control()->last_barrier_id, next));
            if (roster(id).find([](Identity) { return true; }).core == 0) {
                return id;
            }
        }
    }

    // 0 if the barrier lies outside the segment, or too far into it.
    Word id_by_place(const void* barrier) const {
        const uint64_t offset = segment_.offset_of(barrier);
        const uint64_t place = offset / sizeof(core::BarrierState);
        return offset < segment_.layout.total && place < placed ? placed + Word(place) : 0;
    }

    // Call before a core joins.
    void note_location(const core::BarrierState* barrier) {
        if (id_by_place(barrier) != 0 || core::load_fresh(memory_, &barrier->roster_span) != 0) {
            return;
        }
        const std::string location = location_of(barrier);
        const Word id = memory_.load(&barrier->id);
        if (location.empty() || id >= placed) {
            return;
        }
        // An entry is 33 bits of the location's hash, and then the id.
        const std::string backwards(location.rbegin(), location.rend());
        const uint64_t key = uint64_t{hash(location.data(), location.size())} << 1 |
                             hash(backwards.data(), backwards.size()) >> 31;
        const std::span table(segment_.on_host<std::atomic<uint64_t>>(Layout::outside_barriers),
                              (Layout::control - Layout::outside_barriers) / sizeof(uint64_t));
        auto entry = std::ranges::find(table, key, [](auto& it) { return it / placed; });
        entry = entry != table.end() ? entry : table.begin() + std::ptrdiff_t(id % table.size());
        const uint64_t old = entry->exchange(key * placed + id);
        if (old / placed == key && old % placed != id) {
            roster(Word(old % placed)).disband();
        }
    }

    // Frees the seats of dead members whose barrier is no longer in its place.
    void reclaim() {
        const core::RosterTable table = segment_.roster();
        for (core::Seat& seat : std::span(table.seats, table.capacity)) {
            const Word member = core::load_fresh(memory_, &seat.core);
            if (member != 0 && (member & core::Seat::pending) == 0 && !platform_.alive(member) &&
                has_gone(core::load_fresh(memory_, &seat.barrier))) {
                core::vacate(memory_, &seat, member);
            }
        }
    }

private:
    static constexpr Word placed = Word{1} << 31;

    core::Roster<Backend, Platform> roster(Word id) { return {id, nullptr, memory_, platform_}; }

    // It reads system memory: the place may now hold data that an invalidate would throw away.
    bool has_gone(Word id) const {
        constexpr uint64_t size = sizeof(core::BarrierState);
        const uint64_t begin = (id - placed) * size;
        for (uint64_t at = begin; at < begin + size && at + size <= segment_.layout.total;
             at += line_size) {
            const auto* found = segment_.on_host<core::BarrierState>(at);
            if (found->tag == segment_.tag(Kind::barrier) && found->id == id) {
                return false;
            }
        }
        return id >= placed;
    }

    const Segment& segment_;
    Backend memory_;
    Platform platform_;
};

}  // namespace xmp::os
