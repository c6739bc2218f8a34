#include "threads.hpp"

#include <utility>

#include "lifeline.hpp"
#include "lifetime.hpp"
#include "linux/system/error.hpp"
#include "process.hpp"

namespace xmp::os::threads {
namespace {

// Stands for no core. Never destroyed, as threads may outlive main().
constinit union NoCore {
    LocalCore core{};
    ~NoCore() {}  // NOLINT(modernize-use-equals-default): the default would be deleted
} no_core;

// To which the list from `first_core` belongs. A signal handler may read it.
__thread uint64_t own_incarnation = 0;
thread_local uint64_t inherited_holds = 0;
thread_local bool end_was_deferred = false;

LocalCore*& own_cores() {
    if (own_incarnation != incarnation()) {
        forget_own_cores();
    }
    return first_core;
}

// A simulated cache outlives a thread. If it kept the dirty lines of an open transaction or of a
// reservation, it could evict them over an heir's work.
void flush_unfinished(LocalCore& core) {
    for (const std::span<const char> cell : core.reserved_cells) {
        core.emulated.cache->invalidate_range(core.emulated.actor, cell.data(), cell.size());
    }
    for (auto& [arena, note] : core.segment->arenas.by_address) {
        if (core.emulated.cache != nullptr && note.writer == core.identity && !core.closed) {
            core.emulated.cache->write_back_range(core.emulated.actor, arena, note.size);
        }
    }
}

// Ends those of the calling thread's cores that `ending` picks.
template <class Predicate>
void end_own_cores(Predicate ending) {
    for (LocalCore** link = &own_cores(); *link != nullptr;) {
        LocalCore* core = *link;
        if (!ending(*core)) {
            link = &core->next;
            continue;
        }
        *link = core->next;
        // A signal handler that still found it in the list would make it current again.
        std::atomic_signal_fence(std::memory_order_seq_cst);
        make_current(&no_core.core);
        if (core->identity != 0) {
            flush_unfinished(*core);
            core->segment->cores.retire(core->identity);
            core->segment->cores.give_back(core->identity, core->robust);
        }
        process().cores.erase(core);
    }
}

// Has at_end() called when this thread ends.
void watch_own_end() {
    if (process().thread_end) {
        pthread_setspecific(*process().thread_end, &no_core);
    }
}

// After the program's exit handlers, which may still unlock a mutex, or when a plug-in that
// contains the library is unloaded. From now on only the kernel reports a thread's end.
[[gnu::destructor(101)]] void at_unload() {
    if (const std::optional<pthread_key_t> key = std::exchange(process().thread_end, {})) {
        pthread_key_delete(*key);
    }
    // exit() runs no thread-specific destructors, and without a robust list a process of the first
    // release would never learn of this thread's end.
    const auto unreported = [](const LocalCore& core) {
        return core.identity != 0 && !core.robust;
    };
    for (const LocalCore* core = own_cores(); core != nullptr; core = core->next) {
        if (unreported(*core)) {
            const Locked locked;
            end_own_cores(unreported);
            return;
        }
    }
}

template <class Predicate>
LocalCore* find_core(Predicate matches) {
    for (LocalCore* core = own_cores(); core != nullptr; core = core->next) {
        if (!core->closed && matches(*core->segment)) {
            return make_current(core);
        }
    }
    const Locked locked;
    end_closed_cores();
    const Opened* entry = process().find(matches);
    if (entry == nullptr) {
        return nullptr;
    }
    auto made = std::make_unique<LocalCore>();
    LocalCore* core = made.get();
    core->incarnation = reinterpret_cast<const uint64_t*>(incarnation_word);
    core->segment = entry->segment;
    core->emulated.cache = entry->segment->cache.get();
    core->next = own_cores();
    process().cores.emplace(core, std::move(made));
    watch_own_end();
    return make_current(own_cores() = core);
}

}  // namespace

char endings;
__thread LocalCore* first_core = nullptr;

LocalCore& core_by_handle(const xmp_segment* handle) {
    require_pointer(handle, "the segment");
    LocalCore* core = find_core([&](const OpenSegment& open) { return &open == handle; });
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

LocalCore* own_core_in(const OpenSegment& segment) {
    LocalCore* core = own_incarnation == incarnation() ? first_core : nullptr;
    while (core != nullptr && (core->closed || core->segment.get() != &segment)) {
        core = core->next;
    }
    return core;
}

bool drop_inherited_hold() {
    own_cores();
    return inherited_holds != 0 && (--inherited_holds, true);
}

void require_id(LocalCore& core) {
    if (core.identity != 0) {
        return;
    }
    const Locked locked;
    const OpenSegment& segment = *core.segment;
    Opened& entry = process().entry_of(&segment);
    process().watch_exit(entry);
    core.robust = kernel_reports_death();
    if (!core.robust && entry.needs_recovery) {
        check_recovery(segment);
    }
    lifetime::require_current(segment);
    const Identity identity = segment.cores.claim(core.robust);
    if (identity == 0) {
        fail(EAGAIN, "all %u cores of segment %s are taken; create it with a larger max_cores",
             segment.header.max_cores, in_quotes(segment.file.name()).c_str());
    }
    try {
        lifetime::require_current(segment);
    } catch (const Failure&) {
        segment.cores.retire(identity);
        segment.cores.give_back(identity, core.robust);
        throw;
    }
    core.identity = identity;
    core.slot = segment.cores.slot_of(identity);
    core.knock = &core.slot->knock;
    core.emulated.actor = {sim::Random(segment.header.seed, segment.cores.id_of(core.identity)),
                           &core.slot->counters};
}

void offer_id(LocalCore& core) {
    try {
        require_id(core);
    } catch (const Failure&) {
        // It goes on without, and its counts are kept nowhere.
    }
}

void check_recovery(const OpenSegment& segment) {
    if (!segment.cores.witness().is_watching() && !kernel_reports_death()) {
        fail(ENOTSUP,
             "this process has neither a robust futex list nor /proc, so its crash would hang the "
             "users of segment %s; to go on regardless, open it with XMP_SEGMENT_ALLOW_NO_RECOVERY",
             in_quotes(segment.file.name()).c_str());
    }
}

void at_end(void* /*marker*/) {
    // Go after the program's own thread-specific destructors, which may still unlock a mutex.
    if (!std::exchange(end_was_deferred, true)) {
        return watch_own_end();
    }
    sanitizer::release(&endings);
    const Locked locked;
    process().write_all_through();
    end_own_cores([](const LocalCore&) { return true; });
}

void end_closed_cores() {
    end_own_cores([](const LocalCore& core) { return core.closed.load(); });
}

void forget_own_cores() {
    for (const LocalCore* core = first_core; core != nullptr; core = core->next) {
        inherited_holds += core->closed ? 0 : core->locks - core->unlocks;
    }
    first_core = nullptr;
    make_current(&no_core.core);
    own_incarnation = incarnation();
}

}  // namespace xmp::os::threads

__thread xmp_inline_core* xmp_inline_current = &xmp::os::threads::no_core.core;
