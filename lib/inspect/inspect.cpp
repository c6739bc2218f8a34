#include "inspect.hpp"

#include <dirent.h>
#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <span>

#include "linux/cores/open_segment.hpp"
#include "linux/segment/directory.hpp"
#include "linux/segment/settings.hpp"

namespace xmp::inspect {
namespace {

using namespace os;
using backend::Native;

const std::string shm_directory = "/dev/shm";

// Anything but a plain file is left unopened, and answers no to both questions.
class File {
public:
    explicit File(const std::string& name) {
        const std::string path = shm_directory + name;
        struct stat status {};
        if (lstat(path.c_str(), &status) == 0 && S_ISREG(status.st_mode)) {
            descriptor_ = open(path.c_str(), O_RDONLY | O_NONBLOCK | O_NOFOLLOW | O_CLOEXEC);
        }
    }
    File(const File&) = delete;
    File& operator=(const File&) = delete;
    ~File() {
        if (descriptor_ >= 0) {
            close(descriptor_);
        }
    }

    bool has_magic() const {
        char magic[sizeof segment_magic] = {};
        return pread(descriptor_, magic, sizeof magic, 0) == sizeof magic &&
               std::memcmp(magic, segment_magic, sizeof magic) == 0;
    }

    // The probe's own lock goes with the descriptor.
    bool locked() const {
        return flock(descriptor_, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK;
    }

private:
    int descriptor_ = -1;
};

// Runs `body`, and turns the library's private failures into public ones.
template <class Body>
auto translating(Body body) {
    try {
        return body();
    } catch (const Failure& failure) {
        throw Error(failure.code, failure.what());
    }
}

// Empty if the core's id has gone to another.
std::optional<Core> describe(const CoreTable& cores, Identity core) {
    const Slot* slot = core != 0 ? cores.slot_of(core) : nullptr;
    if (slot == nullptr || (Native::load(&slot->identity) & ~Slot::buried) != core) {
        return std::nullopt;
    }
    const std::string program(slot->program, strnlen(slot->program, sizeof slot->program));
    return Core{cores.id_of(core),        slot->pid,     slot->tid, program,
                cores.surely_alive(core), slot->counters};
}

Mutex describe(const OpenSegment& segment, const std::string& name, const core::MutexState& state) {
    const Word word = Native::load(&state.word);
    const Identity owner = word & core::identity_mask;
    Mutex mutex{name, (word & core::MutexState::torn) != 0 ? "unrepaired" : "free", std::nullopt,
                describe(segment.cores, owner), (word & core::MutexState::sleepers) != 0};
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

Snapshot describe(const OpenSegment& segment) {
    Snapshot all{segment.file.options(), {}, {}, {}, {}};
    for (Word id = 0; id < segment.cores.size(); ++id) {
        if (auto core = describe(segment.cores,
                                 Native::load(&segment.cores.slot(id)->identity) & ~Slot::buried)) {
            all.cores.push_back(*core);
        }
    }
    const Directory directory(segment, Native{});
    directory.for_each([&](const Entry& entry) {
        const std::string name(entry.name());
        const void* object = directory.object_of(entry);
        all.objects.push_back({name, name_of(entry.kind()), entry.record.size});
        if (entry.kind() == Kind::mutex) {
            all.mutexes.push_back(
                describe(segment, name, *static_cast<const core::MutexState*>(object)));
        } else if (entry.kind() == Kind::barrier) {
            all.barriers.push_back(
                describe(segment, name, *static_cast<const core::BarrierState*>(object)));
        }
    });
    return all;
}

}  // namespace

std::string segment_name(const std::string& given) {
    return translating([&] { return checked_segment_name(given.c_str()); });
}

std::vector<std::string> segment_names() {
    const std::unique_ptr<DIR, int (*)(DIR*)> directory(opendir(shm_directory.c_str()), closedir);
    if (!directory) {
        translating([] { fail_system(errno, "cannot list " + shm_directory); });
    }
    std::vector<std::string> names;
    while (const dirent* file = readdir(directory.get())) {
        if (const std::string name = std::string("/") + file->d_name; File(name).has_magic()) {
            names.push_back(name);
        }
    }
    std::sort(names.begin(), names.end());
    return names;
}

Snapshot snapshot(const std::string& name) {
    return translating([&] {
        return describe(OpenSegment(SegmentFile::inspect(name, path_of(name)), /*simulate=*/false));
    });
}

bool in_use(const std::string& name) {
    return File(name).locked();
}

}  // namespace xmp::inspect
