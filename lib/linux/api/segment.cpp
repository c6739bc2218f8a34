// The C entry points for segments, and for the library as a whole.
#include <cstring>

#include "dispatch.hpp"
#include "linux/cores/handles.hpp"
#include "linux/segment/settings.hpp"

using namespace xmp::os;

namespace {

// Fills the caller's version of a struct that can grow.
template <class T>
void copy_out(T* out, size_t size, const T& value) {
    std::memset(out, 0, size);
    std::memcpy(out, &value, std::min(size, sizeof value));
}

}  // namespace

unsigned xmp_library_version(void) {
    return XMP_LIBRARY_VERSION;
}

const char* xmp_last_error(void) {
    return last_error();
}

int xmp_segment_open(xmp_segment** out, const char* name, const xmp_segment_options* options) {
    return catching([&] {
        require_pointer(out, "the place for the result");
        *out = nullptr;
        xmp_segment_options own = checked_options(options);
        tell(&Observer::opening, own);
        OpenSegment& segment = handles::open(checked_segment_name(name), own);
        tell(&Observer::opened, segment);
        *out = &segment;
        return 0;
    });
}

int xmp_segment_close(xmp_segment* segment) {
    tell(&Observer::closing, segment, XMP_CALLER);
    return catching([&] {
        handles::close(segment);
        return 0;
    });
}

int xmp_segment_unlink(const char* name) {
    return catching([&] {
        handles::unlink(checked_segment_name(name));
        return 0;
    });
}

int xmp_segment_get_options(xmp_segment* segment, xmp_segment_options* out) {
    return catching([&] {
        require_pointer(out, "the place for the result");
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

int xmp_core_counters(xmp_segment* segment, int core, xmp_counters* out, size_t size) {
    return catching([&] {
        require_pointer(out, "the place for the result");
        const OpenSegment& open = *threads::core_by_handle(segment).segment;
        const Slot* slot = open.cores.slot(static_cast<Word>(core));
        if (slot == nullptr) {
            fail(ERANGE, "segment %s has no core %d; its ids run from 0 to %u",
                 in_quotes(open.file.name()).c_str(), core, open.cores.size() - 1);
        }
        const auto read = [&](uint64_t xmp_counters::*counter) {
            return __atomic_load_n(&(slot->counters.*counter), __ATOMIC_RELAXED);
        };
        copy_out(out, size,
                 {read(&xmp_counters::writebacks), read(&xmp_counters::invalidates),
                  read(&xmp_counters::evictions), read(&xmp_counters::s32c1i_tries),
                  read(&xmp_counters::s32c1i_failures)});
        return 0;
    });
}
