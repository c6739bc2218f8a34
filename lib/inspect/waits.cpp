#include "waits.hpp"

#include <map>
#include <set>

#include "linux/segment/directory.hpp"
#include "linux/waiting/attendance.hpp"

namespace xmp::inspect {
namespace {

using namespace os;
using backend::Native;

struct Sleeper {
    uint64_t label;  // as WaitRecord::object
    uint64_t since;
    Kind kind;
    std::vector<Identity> blockers;

    bool operator==(const Sleeper&) const = default;
};

// Where the object, or the part that is waited for, starts in the segment; empty if it lies
// elsewhere.
std::optional<uint64_t> start_of(const Segment& segment, const Sleeper& sleeper) {
    // The others are parts of an object, and for those the record's own word will do.
    const uint64_t label = sleeper.kind == Kind::mutex       ? offsetof(core::MutexState, label)
                           : sleeper.kind == Kind::barrier   ? offsetof(core::BarrierState, label)
                           : sleeper.kind == Kind::condition ? offsetof(core::ConditionState, label)
                                                             : 0;
    const uint64_t start = sleeper.label - label;
    const uint64_t size = label != 0 ? least_size(sleeper.kind) : sizeof(Word);
    const bool sound = start % sizeof(Word) == 0 && start <= segment.layout.total - size;
    return sound ? std::optional(start) : std::nullopt;
}

// The members that have not arrived, if the barrier has no others to take their places.
std::vector<Identity> absent_from(const OpenSegment& segment, uint64_t start, uint64_t label) {
    const auto& barrier = *segment.at<core::BarrierState>(start);
    std::vector<Identity> absent;
    Word members = 0;
    for (const core::Seat& seat : std::span(segment.roster().seats, segment.roster().capacity)) {
        const Word member = peek(seat.core);
        if (member != 0 && (member & core::Seat::pending) == 0 &&
            peek(seat.barrier) == barrier.id) {
            ++members;
            const Slot* slot = segment.cores.slot_of(member);
            if (slot != nullptr && peek(slot->wait.object) != label) {
                absent.push_back(member);
            }
        }
    }
    return members == barrier.count ? absent : std::vector<Identity>();
}

std::map<Identity, Sleeper> sleepers_in(const OpenSegment& segment) {
    constexpr Kind kinds[] = {Kind::mutex,  Kind::barrier,   Kind::condition,
                              Kind::rwlock, Kind::semaphore, Kind::queue};
    std::map<Identity, Sleeper> all;
    for (Word id = 0; id < segment.cores.used(); ++id) {
        const Slot& slot = *segment.cores.slot(id);
        const Identity core = CoreTable::described_in(slot);
        Sleeper it{peek(slot.wait.object),
                   peek(slot.wait.since),
                   kinds[peek(slot.wait.awaited) % std::size(kinds)],
                   {}};
        if (core == 0 || it.label == 0 || it.since == 0 || !segment.cores.surely_alive(core)) {
            continue;
        }
        const std::optional<uint64_t> start = start_of(segment, it);
        if (start && it.kind == Kind::mutex) {
            const Word word = peek(segment.at<core::MutexState>(*start)->word);
            it.blockers = {word & core::identity_mask};
        } else if (start && it.kind == Kind::rwlock) {
            it.blockers = {peek(*segment.at<Word>(*start)) & core::identity_mask};
        } else if (start && it.kind == Kind::barrier) {
            it.blockers = absent_from(segment, *start, it.label);
        }
        all.emplace(core, it);
    }
    return all;
}

// Depth first. `path` leads to `wait`, and `seen` has all that have been on a path.
void search(const std::map<uint32_t, const Wait*>& waits, const Wait& wait, Deadlock& path,
            std::set<uint32_t>& seen, std::vector<Deadlock>& found) {
    const auto again = std::ranges::find(path, wait.core.id, [](auto& it) { return it.core.id; });
    if (again != path.end()) {
        found.emplace_back(again, path.end());
    }
    if (!seen.insert(wait.core.id).second) {
        return;
    }
    path.push_back(wait);
    for (const Core& blocker : wait.blockers) {
        if (blocker.alive && waits.contains(blocker.id)) {
            search(waits, *waits.at(blocker.id), path, seen, found);
        }
    }
    path.pop_back();
}

}  // namespace

std::optional<Core> core_in(const CoreTable& cores, Identity core) {
    const Slot* slot = core != 0 ? cores.slot_of(core) : nullptr;
    if (slot == nullptr || (Native::load(&slot->identity) & ~Slot::buried) != core) {
        return std::nullopt;
    }
    const std::string program(slot->program, strnlen(slot->program, sizeof slot->program));
    return Core{cores.id_of(core),        slot->pid,     slot->tid, program,
                cores.surely_alive(core), slot->counters};
}

std::vector<Wait> waits_in(const OpenSegment& segment) {
    // Waits that are the same in two readings all held at one moment. Others could form a cycle
    // that never was.
    const std::map<Identity, Sleeper> before = sleepers_in(segment);
    std::vector<Wait> waits;
    for (const auto& [core, sleeper] : sleepers_in(segment)) {
        const std::optional<Core> waiter = core_in(segment.cores, core);
        if (!waiter || !before.contains(core) || before.at(core) != sleeper) {
            continue;
        }
        const auto waited = static_cast<int64_t>(now() - sleeper.since);
        Wait wait{*waiter, name_of(sleeper.kind), {}, {}, static_cast<double>(waited) / 1e9, {}};
        const std::optional<uint64_t> start = start_of(segment, sleeper);
        if (const auto entry =
                start ? Directory(segment, Native{}).find_around(*start) : std::nullopt) {
            wait.object = entry->name();
            if (entry->kind() == Kind::data) {
                wait.offset = *start - segment.layout.heap - entry->record.offset;
            } else {
                wait.kind = name_of(entry->kind());
            }
        }
        for (const Identity blocker : sleeper.blockers) {
            if (const std::optional<Core> known = core_in(segment.cores, blocker);
                known && blocker != core) {
                wait.blockers.push_back(*known);
            }
        }
        waits.push_back(wait);
    }
    std::ranges::sort(waits, {}, [](const Wait& wait) { return wait.core.id; });
    return waits;
}

std::vector<Deadlock> deadlocks_among(const std::vector<Wait>& waits) {
    std::map<uint32_t, const Wait*> by_id;
    for (const Wait& wait : waits) {
        by_id[wait.core.id] = &wait;
    }
    std::vector<Deadlock> found;
    std::set<uint32_t> seen;
    for (const Wait& wait : waits) {
        Deadlock path;
        search(by_id, wait, path, seen, found);
    }
    return found;
}

}  // namespace xmp::inspect
