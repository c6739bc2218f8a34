// The C entry points that find, create and initialise objects.
#include "dispatch.hpp"
#include "linux/segment/directory.hpp"
#include "linux/segment/settings.hpp"

using namespace xmp;
using namespace xmp::os;

namespace {

void check_match(const Segment& segment, const Entry& entry, Kind kind, uint64_t size, Word count) {
    const auto described = [&] {
        return in_quotes(entry.name()) + " in segment " + in_quotes(segment.file.name());
    };
    if (entry.kind() != kind) {
        fail(EEXIST, "%s is a %s, not a %s; choose another name", described().c_str(),
             name_of(entry.kind()), name_of(kind));
    }
    if (entry.record.size != size) {
        fail(EEXIST, "%s has size %" PRIu64 ", not %" PRIu64 "; all its users must agree",
             described().c_str(), entry.record.size, size);
    }
    if (entry.record.count != count) {
        fail(EEXIST, "%s has count %u, not %u; all its users must agree", described().c_str(),
             entry.record.count, count);
    }
}

void check_size(uint64_t size) {
    if (size == 0) {
        fail(EINVAL, "a data block's size must be at least 1");
    }
    if (size > std::min<uint64_t>(XMP_SIZE_MAX, PTRDIFF_MAX)) {
        fail(EOVERFLOW, "a data block of %" PRIu64 " bytes is larger than any segment", size);
    }
}

void* find_or_create(xmp_segment* handle, const char* given, Kind kind, uint64_t size, Word count) {
    LocalCore& core = threads::core_by_handle(handle);
    const Segment& segment = *core.segment;
    const std::string_view name = checked_object_name(given);
    check_size(size);
    if (kind == Kind::barrier) {
        check_barrier_count(segment, count);
    }
    threads::offer_id(core);
    return on_backend(core, [&](auto memory, auto platform) {
        Directory directory(segment, memory);
        std::optional<Entry> entry = directory.find(name);
        if (!entry) {
            threads::require_id(core);
            entry = directory.create(platform, name, kind, size, count);
        }
        check_match(segment, *entry, kind, size, count);
        void* object = directory.object_of(*entry);
        if (segment.cache) {
            segment.cache->admit(static_cast<char*>(object) + size);
        }
        return object;
    });
}

template <class T>
int named(xmp_segment* segment, const char* name, Kind kind, uint64_t size, Word count, T** out) {
    return catching([&] {
        require_pointer(out, "the place for the result");
        *out = nullptr;
        *out = static_cast<T*>(find_or_create(segment, name, kind, size, count));
        if (kind == Kind::data) {
            tell(&Observer::named, *out, static_cast<size_t>(size), name);
        }
        return 0;
    });
}

int embedded(void* object, xmp_segment* handle, Kind kind, Word count, const void* caller) {
    return catching([&] {
        LocalCore& core = core_to_init(object, kind, handle);
        const Segment& segment = *core.segment;
        if (kind == Kind::barrier) {
            check_barrier_count(segment, count);
        }
        on_backend(core, [&](auto memory, auto platform) {
            init_object(segment, memory, platform, object, kind, count);
        });
        // Whatever the program had stored on the object's lines has been written back with them.
        tell(&Observer::writing_back, object, least_size(kind), caller);
        return 0;
    });
}

}  // namespace

int xmp_segment_mutex(xmp_segment* segment, const char* name, xmp_mutex** out) {
    return named(segment, name, Kind::mutex, sizeof **out, 0, out);
}

int xmp_segment_barrier(xmp_segment* segment, const char* name, unsigned count, xmp_barrier** out) {
    return named(segment, name, Kind::barrier, sizeof **out, count, out);
}

int xmp_segment_cond(xmp_segment* segment, const char* name, xmp_cond** out) {
    return named(segment, name, Kind::condition, sizeof **out, 0, out);
}

int xmp_segment_data(xmp_segment* segment, const char* name, size_t size, void** out) {
    return named(segment, name, Kind::data, size, 0, out);
}

int xmp_mutex_init(xmp_mutex* mutex, xmp_segment* segment) {
    return embedded(mutex, segment, Kind::mutex, 0, XMP_CALLER);
}

int xmp_barrier_init(xmp_barrier* barrier, xmp_segment* segment, unsigned count) {
    return embedded(barrier, segment, Kind::barrier, count, XMP_CALLER);
}

int xmp_cond_init(xmp_cond* cond, xmp_segment* segment) {
    return embedded(cond, segment, Kind::condition, 0, XMP_CALLER);
}
