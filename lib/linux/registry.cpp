#include "registry.hpp"

#include <pthread.h>

#include <mutex>
#include <unordered_map>
#include <utility>
#include <vector>

#include "dispatch.hpp"
#include "error.hpp"
#include "segment.hpp"

namespace xmp::os::registry {
namespace {

// Stands for no core. Never destroyed, as threads may outlive main().
constinit union NoCore {
    LocalCore core{};
    ~NoCore() {}  // NOLINT(modernize-use-equals-default): the default would be deleted
} no_core;

thread_local LocalCore* own_cores = nullptr;
thread_local bool end_was_deferred = false;

struct Opened {
    std::shared_ptr<Segment> segment;
    size_t opens;
    bool needs_recovery;
};

// A closed segment leaves `opened` at once, but stays mapped while any of `cores` refers to it.
struct Process {
    std::mutex mutex;
    std::vector<Opened> opened;
    std::unordered_map<LocalCore*, std::unique_ptr<LocalCore>> cores;
    pthread_key_t thread_end{};
};

Process& process();

// Holds the registry's mutex. Meanwhile the thread cannot be cancelled, and errno is kept.
class Locked {
public:
    Locked() : lock_(process().mutex) {
        pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state_);
    }
    Locked(const Locked&) = delete;
    Locked& operator=(const Locked&) = delete;
    ~Locked() {
        pthread_setcancelstate(cancel_state_, nullptr);
        errno = errno_;
    }

private:
    int errno_ = errno;
    int cancel_state_ = 0;
    std::scoped_lock<std::mutex> lock_;
};

// Ends those of the calling thread's cores that `ending` picks.
template <class Predicate>
void end_own_cores(Predicate ending) {
    for (LocalCore** link = &own_cores; *link != nullptr;) {
        LocalCore* core = *link;
        if (!ending(*core)) {
            link = &core->next;
            continue;
        }
        *link = core->next;
        current = &no_core.core;
        if (core->identity != 0) {
            core->segment->cores.retire(core->identity);
            core->segment->cores.give_back(core->identity, core->robust);
        }
        process().cores.erase(core);
    }
}

void end_closed_cores() {
    end_own_cores([](const LocalCore& core) { return core.closed.load(); });
}

void write_all_through() {
    for (const Opened& entry : process().opened) {
        if (entry.segment->cache) {
            entry.segment->cache->write_through();
        }
    }
}

void at_thread_end(void* marker) {
    // Go after the program's own thread-specific destructors, which may still unlock a mutex.
    if (!std::exchange(end_was_deferred, true)) {
        pthread_setspecific(process().thread_end, marker);
        return;
    }
    const Locked locked;
    write_all_through();
    end_own_cores([](const LocalCore&) { return true; });
}

void at_exit() {
    if (simulating) {
        const Locked locked;
        write_all_through();
    }
}

// exit() runs no thread-specific destructors, and without a robust list nobody else would report
// this thread's end. This goes after the program's exit handlers, which may still unlock a mutex.
[[gnu::destructor]] void after_exit_handlers() {
    const auto unreported = [](const LocalCore& core) {
        return core.identity != 0 && !core.robust;
    };
    for (const LocalCore* core = own_cores; core != nullptr; core = core->next) {
        if (unreported(*core)) {
            const Locked locked;
            end_own_cores(unreported);
            return;
        }
    }
}

void before_fork() {
    process().mutex.lock();
    for (const Opened& entry : process().opened) {
        if (entry.segment->cache) {
            entry.segment->cache->before_fork();
        }
    }
}

template <bool in_child>
void after_fork() {
    if (in_child) {
        // The slots are the parent's, and the C library has emptied the child's robust list.
        current = &no_core.core;
        own_cores = nullptr;
        process().cores.clear();
    }
    for (const Opened& entry : process().opened) {
        if (entry.segment->cache) {
            entry.segment->cache->after_fork(in_child);
        }
    }
    process().mutex.unlock();
}

Process& process() {
    static Process* const instance = [] {
        auto made = std::make_unique<Process>();
        int error = pthread_key_create(&made->thread_end, at_thread_end);
        error =
            error != 0 ? error : pthread_atfork(before_fork, after_fork<false>, after_fork<true>);
        if (error != 0 || std::atexit(at_exit) != 0) {
            fail_system(error != 0 ? error : ENOMEM, "cannot register libxmp's thread handlers");
        }
        return made.release();
    }();
    return *instance;
}

// Before the program can register fork handlers of its own. Those then run outside ours, and may
// call the library.
[[gnu::constructor(101)]] void at_load() {
    catching([] {
        process();
        return 0;
    });
}

template <class Predicate>
Opened* find_opened(Predicate matches) {
    for (Opened& entry : process().opened) {
        if (matches(*entry.segment)) {
            return &entry;
        }
    }
    return nullptr;
}

void note_simulation() {
    simulating = find_opened([](const Segment& open) { return open.cache != nullptr; }) != nullptr;
}

template <class Predicate>
LocalCore* find_core(Predicate matches) {
    for (LocalCore* core = own_cores; core != nullptr; core = core->next) {
        if (!core->closed && matches(*core->segment)) {
            return current = core;
        }
    }
    const Locked locked;
    end_closed_cores();
    const Opened* entry = find_opened(matches);
    if (entry == nullptr) {
        return nullptr;
    }
    auto made = std::make_unique<LocalCore>();
    LocalCore* core = made.get();
    core->segment = entry->segment;
    core->emulated.cache = entry->segment->cache.get();
    core->next = own_cores;
    process().cores.emplace(core, std::move(made));
    pthread_setspecific(process().thread_end, &no_core);
    return current = own_cores = core;
}

[[noreturn]] void fail_not_open() {
    fail(EINVAL, "the segment handle is not one that this process has open");
}

void check_recovery(const std::string& name) {
    if (!kernel_reports_death()) {
        fail(ENOTSUP,
             "the kernel has no robust futex list, so a crash would hang the users of segment %s; "
             "to go on regardless, open it with XMP_SEGMENT_ALLOW_NO_RECOVERY",
             in_quotes(name).c_str());
    }
}

}  // namespace

__thread LocalCore* current = &no_core.core;
std::atomic<bool> simulating{false};

xmp_segment* open(const std::string& name, const xmp_segment_options& options) {
    const Locked locked;
    end_closed_cores();
    const bool needs_recovery = (options.flags & XMP_SEGMENT_ALLOW_NO_RECOVERY) == 0;
    if (needs_recovery) {
        check_recovery(name);
    }
    SegmentFile file = SegmentFile::open(name, options);
    const Word key = file.header().key;
    if (Opened* twin = find_opened([&](const Segment& open) { return open.header.key == key; })) {
        const struct stat ours = twin->segment->file.status();
        const struct stat theirs = file.status();
        if (ours.st_dev != theirs.st_dev || ours.st_ino != theirs.st_ino) {
            fail(ENOTUNIQ, "segment %s has the same key as %s, as a copy would; close that first",
                 in_quotes(name).c_str(), in_quotes(twin->segment->file.name()).c_str());
        }
        ++twin->opens;
        twin->needs_recovery &= needs_recovery;
        return twin->segment.get();
    }
    process().opened.push_back({std::make_shared<Segment>(std::move(file)), 1, needs_recovery});
    note_simulation();
    return process().opened.back().segment.get();
}

void close(const xmp_segment* handle) {
    require_pointer(handle, "the segment");
    const Locked locked;
    Opened* entry = find_opened([&](const Segment& open) { return &open == handle; });
    if (entry == nullptr) {
        fail_not_open();
    }
    write_all_through();
    if (--entry->opens != 0) {
        return;
    }
    for (const auto& [core, owner] : process().cores) {
        if (core->segment != entry->segment) {
            continue;
        }
        core->fast_key = LocalCore::no_key;
        core->closed = true;
        // A thread that ended unseen by this library died a member, and stays one.
        if (core->has_joined && core->segment->cores.alive(core->identity)) {
            leave_all_barriers(*core);
        }
        if (core->identity != 0) {
            core->segment->cores.retire(core->identity);
        }
    }
    process().opened.erase(process().opened.begin() + (entry - process().opened.data()));
    note_simulation();
    end_closed_cores();
}

void unlink(const std::string& name) {
    const Locked locked;
    SegmentFile::unlink(name);
}

LocalCore& core_by_handle(const xmp_segment* handle) {
    require_pointer(handle, "the segment");
    LocalCore* core = find_core([&](const Segment& open) { return &open == handle; });
    if (core == nullptr) {
        fail_not_open();
    }
    return *core;
}

LocalCore* core_by_key(Word key) {
    return find_core([&](const Segment& open) { return open.header.key == key; });
}

LocalCore* core_by_address(const void* address) {
    if (!simulating) {
        return nullptr;
    }
    return find_core([&](const Segment& open) { return open.caches(address); });
}

void require_id(LocalCore& core) {
    if (core.identity != 0) {
        return;
    }
    const Locked locked;
    const Segment& segment = *core.segment;
    const Opened* entry = find_opened([&](const Segment& open) { return &open == &segment; });
    if (entry == nullptr) {
        fail_not_open();
    }
    core.robust = kernel_reports_death();
    if (!core.robust && entry->needs_recovery) {
        check_recovery(segment.file.name());
    }
    core.identity = segment.cores.claim(core.robust);
    if (core.identity == 0) {
        fail(EAGAIN, "all %u cores of segment %s are taken; create it with a larger max_cores",
             segment.header.max_cores, in_quotes(segment.file.name()).c_str());
    }
    Slot* slot = segment.cores.slot_of(core.identity);
    core.knock = &slot->knock;
    core.emulated.actor = {sim::Random(segment.header.seed, segment.cores.id_of(core.identity)),
                           &slot->counters};
    if (segment.header.backend == XMP_BACKEND_NATIVE) {
        core.fast_key = segment.header.key;
    }
}

void offer_id(LocalCore& core) {
    try {
        require_id(core);
    } catch (const Failure&) {
        // It goes on without, and its counts are kept nowhere.
    }
}

}  // namespace xmp::os::registry
