#include "watch.hpp"

#include <pthread.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <list>
#include <mutex>
#include <utility>

#include "hooks.hpp"
#include "linux/cores/threads.hpp"
#include "linux/segment/settings.hpp"
#include "linux/system/error.hpp"

namespace xmp::check {
namespace {

struct Watched {
    const os::OpenSegment* segment;
    size_t opens;
    std::unique_ptr<Checker> checker;  // null if its caches are coherent

    uintptr_t heap(bool uncached) const {
        const uint64_t offset = segment->layout.heap;
        return reinterpret_cast<uintptr_t>(uncached ? segment->on_host<char>(offset)
                                                    : segment->at<char>(offset));
    }
    size_t size() const { return static_cast<size_t>(segment->header.size); }
};

// The mutex is taken before any segment's lock, and before any lock of the library's.
struct Process {
    std::mutex mutex;
    std::list<Watched> watched;  // by their segments' keys
    SharedMappings mappings;
    pid_t pid = getpid();  // a vfork() child shares this memory, and must leave it alone
};

// Never destroyed, as threads may outlive main().
Process& process() {
    static auto* const instance = new Process;
    return *instance;
}

// Keeps out a fault's handler, or an instrumented operator new, that interrupts the checker.
__thread volatile bool inside;

// Runs `body` unseen by the program: errno is kept, and the thread cannot be cancelled.
template <class Body>
void unseen(Body body) {
    if (inside) {
        return;
    }
    inside = true;
    const int error = errno;
    int cancel_state = 0;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    try {
        body();
    } catch (const std::exception& failure) {
        give_up(failure.what());
    }
    pthread_setcancelstate(cancel_state, nullptr);
    errno = error;
    inside = false;
}

template <class Action>
void with_checker(const Watched& entry, const Action& act) {
    if (entry.checker) {
        const std::scoped_lock lock(entry.checker->order());
        act(*entry.checker);
    }
}

// Those of segments are in the same order in every process.
std::vector<Checker*> all_checkers() {
    std::vector<Checker*> checkers;
    for (const Watched& entry : process().watched) {
        if (entry.checker) {
            checkers.push_back(entry.checker.get());
        }
    }
    if (Checker* checker = own::checker()) {
        checkers.push_back(checker);
    }
    return checkers;
}

struct Found {
    const Watched& entry;
    size_t offset;
    bool uncached;
};

// Empty unless the address is in the heap of an open segment, through either view.
std::optional<Found> find(const void* address) {
    for (const Watched& entry : process().watched) {
        const void* viewed =
            entry.segment->caches(address) ? entry.segment->cache->in_view(address) : address;
        for (const bool uncached : {false, true}) {
            const size_t offset = reinterpret_cast<uintptr_t>(viewed) - entry.heap(uncached);
            if (offset < entry.size()) {
                return Found{entry, offset, uncached};
            }
        }
    }
    return {};
}

// The thread's core in the checked segment that has the address in either view; null if none has.
os::LocalCore* core_at(const void* address) {
    if (const os::LocalCore* last = os::threads::current();
        last->emulated.cache != nullptr && last->segment && last->segment->caches(address)) {
        return os::threads::core_by_address(address);
    }
    const void* cached = nullptr;
    {
        const std::scoped_lock lock(process().mutex);
        if (const auto found = find(address); found && found->entry.checker) {
            cached = reinterpret_cast<const void*>(found->entry.heap(/*uncached=*/false));
        }
    }
    return cached != nullptr ? os::threads::core_by_address(cached) : nullptr;
}

void note_bounds() {
    Bounds::Range all;
    std::vector<ino_t> files;
    for (const Watched& entry : process().watched) {
        if (entry.checker) {
            all.include(entry.heap(/*uncached=*/false), entry.size());
            all.include(entry.heap(/*uncached=*/true), entry.size());
            for (const sim::Window& window : entry.segment->cache->windows()) {
                all.include(reinterpret_cast<uintptr_t>(window.address), window.size);
            }
            files.push_back(entry.segment->file.kept().file().inode);
        }
    }
    checked_bounds.set(all);
    process().mappings = SharedMappings(files);
    doorbell_bounds.set(process().mappings.range());
}

void before_fork() {
    catch_up();
    inside = true;
    process().mutex.lock();
    for (const Watched& entry : process().watched) {
        with_checker(entry, [](Checker& checker) { checker.order().before_fork(); });
    }
}

void after_fork() {
    process().mutex.unlock();
    inside = false;
}

void after_fork_in_child() {
    after_fork();
    process().pid = getpid();
    exclusively([] {
        own::start_afresh();
        for (const Watched& entry : process().watched) {
            if (entry.checker) {
                entry.checker->order().disown();
            }
            with_checker(entry, [](Checker& checker) { checker.start(/*forked=*/true); });
        }
    });
}

void at_exit(int status, void* /*unused*/) {
    if (const int changed = exiting(status, nullptr); changed != status) {
        std::fflush(nullptr);
        _exit(changed);
    }
}

// Runs before the program does, so at_exit() runs after all of the program's handlers.
[[gnu::constructor]] void start() {
    start_reporting();
    process();
    if (pthread_atfork(before_fork, after_fork, after_fork_in_child) != 0 ||
        on_exit(at_exit, nullptr) != 0) {
        give_up("the process is out of memory");
    }
    own::start();
    pauses::start();
}

}  // namespace

Bounds checked_bounds;
Bounds doorbell_bounds;
std::atomic<bool> instrumented{false};

void opened(const os::OpenSegment& segment) {
    exclusively([&] {
        auto& watched = process().watched;
        if (auto it = std::ranges::find(watched, &segment, &Watched::segment);
            it != watched.end()) {
            ++it->opens;
            return;
        }
        watched.push_back(
            {&segment, 1, segment.cache ? std::make_unique<Checker>(Ram(segment)) : nullptr});
        with_checker(watched.back(), [](Checker& checker) { checker.start(/*forked=*/false); });
        watched.sort([](const Watched& one, const Watched& other) {
            return one.segment->header.key < other.segment->header.key;
        });
        note_bounds();
    });
}

void closing(const xmp_segment* handle, const void* return_address) {
    exclusively([&] {
        auto& watched = process().watched;
        const auto it = std::ranges::find(watched, handle, &Watched::segment);
        if (it != watched.end() && --it->opens == 0) {
            with_checker(*it, [&](Checker& checker) { checker.end(stack_from(return_address)); });
            watched.erase(it);
            note_bounds();
        }
    });
}

void named(const void* data, size_t size, const char* name) {
    exclusively([&] {
        if (const auto found = find(data)) {
            with_checker(found->entry, [&](Checker& checker) {
                checker.blame().name(found->offset, size, name);
            });
        }
    });
}

int exiting(int status, const void* return_address) {
    if (process().pid == getpid()) {
        on_each([&](Checker& checker) { checker.end(stack_from(return_address)); });
        exclusively([] {
            print_counts();
            own::warn_if_unchecked();
        });
    }
    return exit_status(status);
}

Order::Key key_of(const void* object) {
    // Outside any segment, only its place in its page is the same in every process.
    Order::Key key = reinterpret_cast<uintptr_t>(object) % os::Layout::page;
    exclusively([&] {
        if (const auto found = find(object)) {
            key = (uint64_t{found->entry.segment->header.key} << 32) + found->offset;
        }
    });
    return key;
}

bool in_a_segment(const void* address) {
    bool found = true;
    exclusively([&] { found = find(address).has_value(); });
    return found;
}

void prefer_write_back(xmp_segment_options& options) {
    const bool native = options.backend != 0 ? options.backend == XMP_BACKEND_NATIVE
                                             : os::environment("XMP_BACKEND") == "native";
    if (!native && options.cache == 0 && os::environment("XMP_CACHE").empty()) {
        options.cache = XMP_CACHE_WRITEBACK;
    }
}

void run_exclusively(const std::function<void()>& body) {
    unseen([&] {
        const std::scoped_lock lock(process().mutex);
        body();
    });
}

bool is_inside() {
    return inside;
}

bool is_shared(const void* address) {
    return find(address) || process().mappings.key_of(address);
}

void note_mappings() {
    exclusively(note_bounds);
}

void on_each(const std::function<void(Checker&)>& act) {
    if (checked_bounds.empty() && !own::is_watched()) {
        return;
    }
    catch_up();
    exclusively([&] {
        for (Checker* checker : all_checkers()) {
            const std::scoped_lock lock(checker->order());
            act(*checker);
        }
    });
}

bool at_doorbell(const volatile void* address, const DoorbellAction& act) {
    catch_up();
    bool done = false;
    exclusively([&] {
        const auto key = process().mappings.key_of(address);
        if (!key) {
            return;
        }
        const std::vector<Checker*> checkers = all_checkers();
        for (Checker* checker : checkers) {
            checker->order().lock();
        }
        act(checkers, *key);
        for (Checker* checker : checkers) {
            checker->order().unlock();
        }
        done = true;
    });
    return done;
}

bool at_data(const volatile void* data, size_t size, const void* return_address,
             const DataAction& act) {
    catch_up();
    bool done = false;
    unseen([&] {
        const void* address = const_cast<const void*>(data);
        os::LocalCore* core = core_at(address);
        if (core == nullptr) {
            return;
        }
        os::threads::offer_id(*core);
        const auto id = static_cast<int16_t>(core->segment->cores.id_of(core->identity));
        const std::scoped_lock lock(process().mutex);
        if (const auto found = find(address)) {
            with_checker(found->entry, [&](Checker& checker) {
                act(checker, {found->offset, std::min(size, found->entry.size() - found->offset),
                              found->uncached || cache_is_off,
                              core->identity != 0 ? id : int16_t{-1}, stack_from(return_address)});
                done = true;
            });
        }
    });
    return done;
}

}  // namespace xmp::check
