#include "inspect.hpp"

#include <dirent.h>
#include <fcntl.h>
#include <unistd.h>

#include <map>
#include <set>
#include <span>

#include "linux/cores/lifetime.hpp"
#include "linux/segment/directory.hpp"
#include "linux/segment/settings.hpp"
#include "waits.hpp"

namespace xmp::inspect {
namespace {

using namespace os;
using backend::Native;

bool has_magic(const std::string& path) {
    struct stat status {};
    if (lstat(path.c_str(), &status) != 0 || !S_ISREG(status.st_mode)) {
        return false;
    }
    const Descriptor file = Descriptor::open(path, O_RDONLY | O_NOFOLLOW);
    char magic[sizeof segment_magic] = {};
    return pread(file.get(), magic, sizeof magic, 0) == sizeof magic &&
           std::memcmp(magic, segment_magic, sizeof magic) == 0;
}

// Runs `body`, and turns the library's private failures into public ones.
template <class Body>
auto translating(Body body) {
    try {
        return body();
    } catch (const Failure& failure) {
        throw Error(failure.code, failure.what());
    }
}

Mutex describe(const OpenSegment& segment, const std::string& name, const core::MutexState& state) {
    const Word word = Native::load(&state.word);
    const Identity owner = word & core::identity_mask;
    Mutex mutex{name, (word & core::MutexState::torn) != 0 ? "unrepaired" : "free", std::nullopt,
                core_in(segment.cores, owner), (word & core::MutexState::sleepers) != 0};
    if (owner != 0) {
        mutex.state = segment.cores.surely_alive(owner) ? "held" : "abandoned";
        mutex.owner_id = segment.cores.id_of(owner);
    }
    return mutex;
}

Barrier describe(const OpenSegment& segment, const std::string& name,
                 const core::BarrierState& state) {
    using State = core::BarrierState;
    const Word word = Native::load(&state.word);
    const Word arrived = (word & (state.round_unit - 1)) / State::arrival_unit;
    Barrier barrier{name, state.count, arrived, 0, (word & State::broken) != 0, std::nullopt};
    const core::RosterTable roster = segment.roster();
    for (const core::Seat& seat : std::span(roster.seats, roster.capacity)) {
        const Word member = Native::load(&seat.core);
        if (member != 0 && (member & core::Seat::pending) == 0 &&
            Native::load(&seat.barrier) == state.id) {
            ++barrier.members;
            if (!segment.cores.surely_alive(member)) {
                barrier.broken = true;
                barrier.broken_by = segment.cores.id_of(member);
            }
        }
    }
    return barrier;
}

// Calls `visit(core, count)` for each living holder.
template <class Visitor>
void for_each_holder(const CoreTable& cores, std::span<const core::Holder> table, Visitor visit) {
    for (const core::Holder& holder : table) {
        const auto core = core_in(cores, Native::load(&holder.core) & core::identity_mask);
        if (core && core->alive) {
            visit(*core, Native::load(&holder.count));
        }
    }
}

RwLock describe(const OpenSegment& segment, const std::string& name, const RwLockState& state) {
    RwLock lock{name, "free", std::nullopt, {}};
    for_each_holder(segment.cores, state.readers,
                    [&](const Core& core, Word) { lock.readers.push_back(core); });
    if (Native::load(&state.writer) == os::RwLockState::writing) {
        const Mutex mutex = describe(segment, name, state.mutex);
        lock.writer = mutex.owner;
        lock.state = mutex.owner && mutex.owner->alive ? "written" : mutex.state;
    } else if (!lock.readers.empty()) {
        lock.state = "read";
    }
    return lock;
}

Semaphore describe(const OpenSegment& segment, const Entry& entry, const SemaphoreState& state) {
    const bool undo = state.is_pool != 0 && entry.record.size >= sizeof state;
    const Word permits = Native::load(&state.permits.word) & core::TallyState::count_mask;
    Semaphore semaphore{std::string(entry.name()), undo ? state.total : permits, undo, {}};
    if (undo) {
        for_each_holder(segment.cores, state.holders, [&](const Core& core, Word held) {
            semaphore.holders.push_back(core);
            semaphore.value -= std::min(held, semaphore.value);
        });
    }
    return semaphore;
}

// A reservation is in the keeper's name, and has its holder in `position`.
std::vector<Core> holders_in(const OpenSegment& segment, const Entry& entry,
                             const core::QueueState& state, bool reservations) {
    const Word capacity = state.capacity;
    if (capacity > core::QueueState::most_cells ||
        core::QueueState::cells_offset(capacity) > entry.record.size) {
        return {};
    }
    const auto* loans = reinterpret_cast<const core::Loan*>(
        reinterpret_cast<const Word*>(&state + 1) + size_t{3} * capacity);
    std::set<Word> holders;
    for (const core::Loan& loan :
         std::span(loans, std::min(Native::load(&state.loan_span), capacity))) {
        const Word named = Native::load(&loan.core);
        if (((named & core::Loan::reserving) != 0) == reservations) {
            holders.insert(reservations ? Native::load(&loan.position) & ~core::Loan::reserving
                                        : named);
        }
    }
    std::vector<Core> living;
    for (const Word holder : holders) {
        if (const auto core = core_in(segment.cores, holder); core && core->alive) {
            living.push_back(*core);
        }
    }
    return living;
}

Queue describe(const OpenSegment& segment, const Entry& entry, const core::QueueState& state) {
    constexpr Word mask = core::TallyState::count_mask;
    // In this order, none can have passed the next.
    const Word freed = Native::load(&state.freed.word);
    const Word head = Native::load(&state.head);
    const Word tail = Native::load(&state.tail.word);
    const Word lent = (head - freed) & mask;
    const Word reserved = std::min(Native::load(&state.reserved), lent);
    return {std::string(entry.name()),
            state.capacity,
            state.message_size,
            (tail - head) & mask,
            lent - reserved,
            reserved,
            Native::load(&state.closed) != 0,
            holders_in(segment, entry, state, false),
            holders_in(segment, entry, state, true)};
}

Arena describe(const OpenSegment& segment, const Entry& entry, const arena::ArenaState& state) {
    const arena::Geometry where(entry.record.size);
    const uint64_t used = uint64_t{Native::load(&state.used)} * arena::unit;
    const uint64_t room = where.end - where.heap;
    const bool made = Native::load(&state.tag) != 0;
    return {describe(segment, std::string(entry.name()), state.lock),
            made && (state.size() != entry.record.size || used > room ||
                     Native::load(&state.logged) > where.capacity),
            entry.record.size,
            used,
            room - std::min(used, room),
            Native::load(&state.recoveries)};
}

// xmp::guarded<T> and xmp::shared_guarded<T> name their parts after their data.
void find_parts(std::vector<Object>& objects) {
    std::map<std::string, Object*> by_name;
    for (Object& object : objects) {
        by_name[object.name] = &object;
    }
    const auto find = [&](const std::string& name, Kind kind) {
        const auto found = by_name.find(name);
        return found != by_name.end() && found->second->kind == name_of(kind) ? found->second
                                                                              : nullptr;
    };
    for (const Object& data : objects) {
        Object* mutex = find(data.name + ".lock", Kind::mutex);
        Object* lock = mutex != nullptr ? mutex : find(data.name + ".lock", Kind::rwlock);
        if (data.kind == name_of(Kind::data) && lock != nullptr) {
            lock->part_of = data.name;
            if (Object* stage = find(data.name + ".init", Kind::semaphore)) {
                stage->part_of = data.name;
            }
        }
    }
}

Snapshot describe(const OpenSegment& segment) {
    Snapshot all{};
    all.options = segment.file.options();
    all.free = segment.header.size;
    all.free_for_names = segment.layout.record_bytes;
    all.deaths = Native::load(&segment.cores.census().deaths);
    all.recoveries = Native::load(&segment.cores.census().recoveries);
    all.waits = waits_in(segment);
    all.deadlocks = deadlocks_among(all.waits);
    for (Word id = 0; id < segment.cores.size(); ++id) {
        const Slot& slot = *segment.cores.slot(id);
        const Identity last = Native::load(&slot.identity) & core::identity_mask;
        if (auto core = core_in(segment.cores, last)) {
            all.cores.push_back(*core);
            all.deaths += !core->alive && Native::load(&slot.uncounted) == last ? 1U : 0U;
        }
    }
    const Directory directory(segment, Native{});
    directory.for_each([&](const Entry& entry) {
        const std::string name(entry.name());
        const void* object = directory.object_of(entry);
        all.objects.push_back({name, name_of(entry.kind()), entry.record.size, {}});
        all.free = segment.header.size - std::min(entry.heap_end(), segment.header.size);
        all.free_for_names -= entry.length();
        if (entry.kind() == Kind::mutex || entry.kind() == Kind::recursive_mutex) {
            all.mutexes.push_back(
                describe(segment, name, *static_cast<const core::MutexState*>(object)));
        } else if (entry.kind() == Kind::barrier) {
            all.barriers.push_back(
                describe(segment, name, *static_cast<const core::BarrierState*>(object)));
        } else if (entry.kind() == Kind::rwlock) {
            all.rwlocks.push_back(
                describe(segment, name, *static_cast<const RwLockState*>(object)));
        } else if (entry.kind() == Kind::semaphore) {
            all.semaphores.push_back(
                describe(segment, entry, *static_cast<const SemaphoreState*>(object)));
        } else if (entry.kind() == Kind::queue) {
            all.queues.push_back(
                describe(segment, entry, *static_cast<const core::QueueState*>(object)));
        } else if (entry.kind() == Kind::arena) {
            all.arenas.push_back(
                describe(segment, entry, *static_cast<const arena::ArenaState*>(object)));
        }
    });
    find_parts(all.objects);
    return all;
}

}  // namespace

Place named(const std::string& name) {
    const std::string whole = translating([&] { return checked_segment_name(name.c_str()); });
    return {whole, path_of(whole)};
}

std::vector<Place> segments() {
    const auto close = [](DIR* opened) { closedir(opened); };
    const std::unique_ptr<DIR, decltype(close)> directory(opendir(path_of("/").c_str()), close);
    if (!directory) {
        translating([] { fail_system(errno, "cannot list " + path_of("/")); });
    }
    std::vector<Place> places;
    while (const dirent* file = readdir(directory.get())) {
        if (const std::string name = std::string("/") + file->d_name; has_magic(path_of(name))) {
            places.push_back({name, path_of(name)});
        }
    }
    std::ranges::sort(places, {}, &Place::name);
    return places;
}

Snapshot snapshot(const Place& place) {
    return translating([&] {
        return describe(
            OpenSegment(SegmentFile::inspect(place.name, place.path), /*simulate=*/false));
    });
}

bool in_use(const Place& place) {
    return translating([&] { return lifetime::in_use(place.name, place.path); });
}

}  // namespace xmp::inspect
