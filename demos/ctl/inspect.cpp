#include "inspect.hpp"

#include <dirent.h>
#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#include <set>
#include <span>

#include "linux/directory.hpp"
#include "support/machine.hpp"

namespace xmpctl {
namespace {

using namespace xmp;
using namespace xmp::os;
using backend::Native;
using program::Field;
using program::Row;
using program::Table;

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

Field absent(const char* name) {
    return {name, nullptr};
}

class View {
public:
    explicit View(const std::string& name)
        : segment_(SegmentFile::inspect(name), /*simulate=*/false) {}

    const Header& header() const { return segment_.header; }

    uint64_t living_cores() const {
        uint64_t count = 0;
        for (Word id = 0; id < segment_.cores.size(); ++id) {
            count += segment_.cores.alive(identity_at(id)) ? 1 : 0;
        }
        return count;
    }

    std::vector<Entry> entries() const {
        std::vector<Entry> all;
        directory().for_each([&](const Entry& entry) { all.push_back(entry); });
        return all;
    }

    xmp_segment_options machine() const {
        xmp_segment_options options = XMP_SEGMENT_OPTIONS_INIT;
        options.backend = header().backend;
        options.cache = header().cache;
        options.seed = header().seed;
        return options;
    }

    // Every id that has been used, with its last holder.
    Table cores() const {
        Table table{"cores", {}};
        for (Word id = 0; id < segment_.cores.size(); ++id) {
            const Slot& slot = *segment_.cores.slot(id);
            if (const Identity core = identity_at(id); core != 0) {
                table.rows.push_back({{"core", uint64_t{id}},
                                      {"pid", uint64_t{slot.pid}},
                                      {"tid", uint64_t{slot.tid}},
                                      {"program", program_of(slot)},
                                      {"alive", segment_.cores.alive(core)}});
                program::add_counters(table.rows.back(), machine(), slot.counters);
            }
        }
        return table;
    }

    std::vector<Table> objects() const {
        Table all{"objects", {}};
        Table mutexes{"mutexes", {}};
        Table barriers{"barriers", {}};
        for (const Entry& entry : entries()) {
            const std::string name = escaped(entry.name());
            const void* object = directory().object_of(entry);
            all.rows.push_back({{"name", name},
                                {"kind", std::string(name_of(entry.kind()))},
                                {"size", entry.record.size}});
            if (entry.kind() == Kind::mutex) {
                mutexes.rows.push_back(mutex(name, *static_cast<const core::MutexState*>(object)));
            } else if (entry.kind() == Kind::barrier) {
                barriers.rows.push_back(
                    barrier(name, *static_cast<const core::BarrierState*>(object)));
            }
        }
        return {all, mutexes, barriers};
    }

private:
    Directory<Native> directory() const { return {segment_, Native{}}; }
    Identity identity_at(Word id) const { return Native::load(&segment_.cores.slot(id)->identity); }

    static std::string program_of(const Slot& slot) {
        return escaped({slot.program, strnlen(slot.program, sizeof slot.program)});
    }

    Row mutex(const std::string& name, const core::MutexState& state) const {
        const Word word = Native::load(&state.word);
        const Identity owner = word & core::identity_mask;
        const bool torn = (word & core::MutexState::torn) != 0;
        const char* status = torn ? "unrepaired" : "free";
        if (owner != 0) {
            status = segment_.cores.alive(owner) ? "held" : "abandoned";
        }
        // A dead owner's id may have gone to another core, whose pid would mislead.
        const Slot* slot = owner != 0 ? segment_.cores.slot_of(owner) : nullptr;
        const bool known = slot != nullptr && Native::load(&slot->identity) == owner;
        return {
            {"mutex", name},
            {"state", std::string(status)},
            owner != 0 ? Field{"owner", uint64_t{segment_.cores.id_of(owner)}} : absent("owner"),
            known ? Field{"pid", uint64_t{slot->pid}} : absent("pid"),
            known ? Field{"program", program_of(*slot)} : absent("program"),
            {"sleepers", (word & core::MutexState::sleepers) != 0}};
    }

    Row barrier(const std::string& name, const core::BarrierState& state) const {
        using State = core::BarrierState;
        uint64_t members = 0;
        Field broken_by = absent("broken_by");
        const core::RosterTable roster = segment_.roster();
        for (const core::Seat& seat : std::span(roster.seats, roster.capacity)) {
            const Word member = Native::load(&seat.core);
            if (member != 0 && (member & core::Seat::pending) == 0 &&
                Native::load(&seat.barrier) == state.id) {
                ++members;
                if (!segment_.cores.alive(member)) {
                    broken_by.value = uint64_t{segment_.cores.id_of(member)};
                }
            }
        }
        const Word word = Native::load(&state.word);
        const bool bereaved = std::holds_alternative<uint64_t>(broken_by.value);
        return {{"barrier", name},
                {"count", uint64_t{state.count}},
                {"arrived", uint64_t{(word & (state.round_unit - 1)) / State::arrival_unit}},
                {"members", members},
                {"broken", bereaved || (word & State::broken) != 0},
                broken_by};
    }

    Segment segment_;
};

Row listed(const std::string& name) {
    Row row{{"name", escaped(name.substr(1))},
            {"state", std::string("ok")},
            {"in_use", in_use(name)},
            absent("backend"),
            absent("cache"),
            absent("size"),
            absent("living_cores"),
            absent("objects")};
    try {
        const View view(name);
        row[3].value = program::backend_name(view.header().backend);
        row[4].value = program::cache_name(view.header().cache);
        row[5].value = view.header().size;
        row[6].value = view.living_cores();
        row[7].value = uint64_t{view.entries().size()};
    } catch (const Failure& failure) {
        row[1].value = std::string(failure.code == EBADMSG  ? "damaged"
                                   : failure.code == EAGAIN ? "unfinished"
                                   : failure.code == EPROTO ? "incompatible"
                                                            : "unreadable");
    }
    return row;
}

}  // namespace

program::Report list_segments() {
    std::set<std::string> names;
    const std::unique_ptr<DIR, int (*)(DIR*)> directory(opendir(shm_directory.c_str()), closedir);
    if (!directory) {
        fail_system(errno, "cannot list " + shm_directory);
    }
    while (const dirent* file = readdir(directory.get())) {
        if (const std::string name = std::string("/") + file->d_name; File(name).has_magic()) {
            names.insert(name);
        }
    }
    Table table{"segments", {}};
    for (const std::string& name : names) {
        table.rows.push_back(listed(name));
    }
    return {{}, {table}};
}

program::Report show_segment(const std::string& name) {
    const View view(name);
    program::Report report{program::describe(view.machine()), view.objects()};
    report.fields.insert(report.fields.begin(),
                         {{"name", escaped(name.substr(1))}, {"in_use", in_use(name)}});
    report.fields.insert(report.fields.end(), {{"size", view.header().size},
                                               {"max_cores", uint64_t{view.header().max_cores}},
                                               {"cache_line", uint64_t{view.header().line_size}}});
    report.tables.insert(report.tables.begin(), view.cores());
    return report;
}

bool in_use(const std::string& name) {
    return File(name).locked();
}

std::string escaped(std::string_view text) {
    std::string result;
    for (const char letter : text) {
        const auto byte = static_cast<unsigned char>(letter);
        if (byte > ' ' && byte < 0x7F && byte != '\\') {
            result += letter;
        } else {
            constexpr char digits[] = "0123456789abcdef";
            result += {'\\', 'x', digits[byte / 16], digits[byte % 16]};
        }
    }
    return result;
}

}  // namespace xmpctl
