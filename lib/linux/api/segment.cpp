// The C entry points for segments, and for the library as a whole.
#include "copy_out.hpp"
#include "dispatch.hpp"
#include "explain.hpp"
#include "linux/cores/handles.hpp"
#include "linux/segment/settings.hpp"
#include "linux/system/quiet.hpp"
#include "linux/waiting/watcher.hpp"

using namespace xmp::os;

namespace {

template <class Open>
int open_by(xmp_segment** out, const xmp_segment_options* options, Open open) {
    return catching([&] {
        require_pointer(out, "the place for the result");
        *out = nullptr;
        xmp_segment_options own = checked_options(options);
        tell(&Observer::opening, own);
        OpenSegment* segment = open(own);
        tell(&Observer::opened, *segment);
        *out = segment;
        return 0;
    });
}

const Slot& slot_at(const OpenSegment& segment, int id) {
    const Slot* slot = segment.cores.slot(static_cast<Word>(id));
    if (slot == nullptr) {
        fail(ERANGE, "segment %s has no core %d; its ids run from 0 to %u",
             in_quotes(segment.file.name()).c_str(), id, segment.cores.size() - 1);
    }
    return *slot;
}

}  // namespace

unsigned xmp_library_version(void) {
    return XMP_LIBRARY_VERSION;
}

const char* xmp_last_error(void) {
    return last_error();
}

int xmp_last_dead_pid(void) {
    return last_dead_pid != 0 ? last_dead_pid : -1;
}

int xmp_drop_inherited_hold(void) {
    return threads::drop_inherited_hold() ? 1 : 0;
}

int xmp_segment_open(xmp_segment** out, const char* name, const xmp_segment_options* options) {
    return open_by(out, options, [=](const xmp_segment_options& own) {
        return &handles::open(checked_segment_name(name), own);
    });
}

int xmp_segment_open_fd(xmp_segment** out, int fd, const xmp_segment_options* options) {
    return open_by(out, options,
                   [=](const xmp_segment_options& own) { return &handles::adopt(fd, own); });
}

int xmp_segment_close(xmp_segment* segment) {
    tell(&Observer::closing, segment, XMP_CALLER);
    return catching([&] {
        handles::close(segment);
        Watcher::end_orphans();
        return 0;
    });
}

int xmp_segment_unlink(const char* name) {
    return catching([&] {
        handles::unlink(checked_segment_name(name));
        return 0;
    });
}

int xmp_segment_unlink_unused(const char* name) {
    return catching([&] {
        handles::unlink_unused(checked_segment_name(name));
        return 0;
    });
}

int xmp_segment_linked(xmp_segment* segment) {
    bool linked = false;
    catching([&] {
        const Quiet quiet;
        linked = threads::core_by_handle(segment).segment->file.linked();
        return 0;
    });
    return linked ? 1 : 0;
}

int xmp_segment_get_options(xmp_segment* segment, xmp_segment_options* out) {
    return catching([&] {
        require_pointer(out, "the place for the result");
        const Quiet quiet;
        xmp_segment_options options = threads::core_by_handle(segment).segment->file.options();
        options.struct_size = checked_struct_size(*out);
        copy_out(out, options.struct_size, options);
        return 0;
    });
}

int xmp_core_id(xmp_segment* segment) {
    int id = -1;
    catching([&] {
        LocalCore& core = threads::core_by_handle(segment);
        threads::require_id(core);
        id = static_cast<int>(core.segment->cores.id_of(core.identity));
        return 0;
    });
    return id;
}

int xmp_core_alive(xmp_segment* segment, int core) {
    int alive = -1;
    catching([&] {
        const OpenSegment& open = *threads::core_by_handle(segment).segment;
        const Identity holder = peek(slot_at(open, core).identity) & xmp::core::identity_mask;
        alive = open.cores.surely_alive(holder) ? 1 : 0;
        return 0;
    });
    return alive;
}

int xmp_core_counters(xmp_segment* segment, int core, xmp_counters* out, size_t size) {
    return catching([&] {
        require_pointer(out, "the place for the result");
        const Slot& slot = slot_at(*threads::core_by_handle(segment).segment, core);
        const auto read = [&](uint64_t xmp_counters::*counter) {
            return __atomic_load_n(&(slot.counters.*counter), __ATOMIC_RELAXED);
        };
        copy_out(out, size,
                 {read(&xmp_counters::writebacks), read(&xmp_counters::invalidates),
                  read(&xmp_counters::evictions), read(&xmp_counters::s32c1i_tries),
                  read(&xmp_counters::s32c1i_failures)});
        return 0;
    });
}
