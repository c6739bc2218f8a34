// The C entry points that find, create and initialise objects.
#include "dispatch.hpp"
#include "linux/segment/directory.hpp"
#include "linux/segment/settings.hpp"

using namespace xmp;
using namespace xmp::os;

namespace {

std::string described(const Segment& segment, const Entry& entry) {
    return in_quotes(entry.name()) + " in segment " + in_quotes(segment.file.name());
}

void check_same(const Segment& segment, const Entry& entry, const char* what, uint64_t has,
                uint64_t asked) {
    if (has != asked) {
        fail(EEXIST, "%s has %s %" PRIu64 ", not %" PRIu64 "; all its users must agree",
             described(segment, entry).c_str(), what, has, asked);
    }
}

void check_kind(const Segment& segment, const Entry& entry, Kind kind) {
    if (entry.kind() != kind) {
        fail(EEXIST, "%s is a %s, not a %s; choose another name", described(segment, entry).c_str(),
             name_of(entry.kind()), name_of(kind));
    }
}

void check_match(const Segment& segment, const Entry& entry, const Shape& shape) {
    check_kind(segment, entry, shape.kind);
    const char* count = shape.kind == Kind::queue       ? "capacity"
                        : shape.kind == Kind::semaphore ? "flags"
                                                        : "count";
    check_same(segment, entry, count, entry.record.count, shape.count);
    if (shape.kind == Kind::queue) {
        // 0 until it is initialised.
        const auto* queue =
            segment.on_host<core::QueueState>(segment.layout.heap + entry.record.offset);
        if (peek(queue->tag) != 0) {
            check_same(segment, entry, "message size", peek(queue->message_size), shape.extra);
        }
    }
    check_same(segment, entry, "size", entry.record.size, shape.size);
}

void* admitted(const Segment& segment, void* object, const Entry& entry) {
    if (segment.cache) {
        segment.cache->admit(static_cast<char*>(object) + entry.record.size);
    }
    return object;
}

void* find_or_create(xmp_segment* handle, const char* given, const Shape& shape) {
    LocalCore& core = threads::core_by_handle(handle);
    const Segment& segment = *core.segment;
    const std::string_view name = checked_object_name(given);
    shape.check(segment);
    threads::offer_id(core);
    return on_backend(core, [&](auto memory, auto platform) {
        Directory directory(segment, memory);
        std::optional<Entry> entry = directory.find(name);
        if (!entry) {
            threads::require_id(core);
            entry = directory.create(platform, name, shape);
        }
        if (!directory.is_complete(*entry)) {
            check_match(segment, *entry, shape);
            threads::require_id(core);
            directory.complete(platform, *entry, shape);
        }
        check_match(segment, *entry, shape);
        if (shape.kind == Kind::arena) {
            segment.arenas.check_saves = environment("XMP_CHECK_SAVES") == "1";
        }
        return admitted(segment, directory.object_of(*entry), *entry);
    });
}

// Only the queue's creator knows its message size, so one that it has yet to finish is not there.
void* find_queue(xmp_segment* handle, const char* given) {
    LocalCore& core = threads::core_by_handle(handle);
    const Segment& segment = *core.segment;
    const std::string_view name = checked_object_name(given);
    threads::offer_id(core);
    return on_memory(core, [&](auto memory) {
        const Directory directory(segment, memory);
        const std::optional<Entry> entry = directory.find(name);
        if (entry) {
            check_kind(segment, *entry, Kind::queue);
        }
        if (!entry || !directory.is_complete(*entry)) {
            fail(ENOENT, "segment %s has no queue %s", in_quotes(segment.file.name()).c_str(),
                 in_quotes(name).c_str());
        }
        return admitted(segment, directory.object_of(*entry), *entry);
    });
}

template <class T>
int named(xmp_segment* segment, const char* name, const Shape& shape, T** out) {
    return catching([&] {
        require_pointer(out, "the place for the result");
        *out = nullptr;
        *out = static_cast<T*>(find_or_create(segment, name, shape));
        if (shape.kind == Kind::data || shape.kind == Kind::arena) {
            tell(&Observer::named, *out, static_cast<size_t>(shape.size), name);
        }
        return 0;
    });
}

int embedded(void* object, xmp_segment* handle, const Shape& shape, const void* caller) {
    return catching([&] {
        LocalCore& core = core_to_init(object, shape.kind, handle);
        const Segment& segment = *core.segment;
        shape.check(segment);
        if (!segment.has_room_for(object, shape.size)) {
            fail(EINVAL, "a %s of %" PRIu64 " bytes at %p would reach past the end of the segment",
                 name_of(shape.kind), shape.size, object);
        }
        on_backend(core, [&](auto memory, auto platform) {
            init_object(segment, memory, platform, object, shape);
        });
        // Whatever the program had stored on the object's lines has been written back with them.
        tell(&Observer::writing_back, object, static_cast<size_t>(shape.size), caller);
        return 0;
    });
}

}  // namespace

int xmp_segment_mutex(xmp_segment* segment, const char* name, xmp_mutex** out) {
    return named(segment, name, {Kind::mutex}, out);
}

int xmp_segment_recursive_mutex(xmp_segment* segment, const char* name, xmp_mutex** out) {
    return named(segment, name, {Kind::recursive_mutex}, out);
}

int xmp_segment_barrier(xmp_segment* segment, const char* name, unsigned count, xmp_barrier** out) {
    return named(segment, name, {.kind = Kind::barrier, .count = count}, out);
}

int xmp_segment_cond(xmp_segment* segment, const char* name, xmp_cond** out) {
    return named(segment, name, {Kind::condition}, out);
}

int xmp_segment_rwlock(xmp_segment* segment, const char* name, xmp_rwlock** out) {
    return named(segment, name, {Kind::rwlock}, out);
}

int xmp_segment_semaphore(xmp_segment* segment, const char* name, unsigned value, unsigned flags,
                          xmp_semaphore** out) {
    return named(segment, name, Shape::semaphore(value, flags), out);
}

int xmp_segment_queue(xmp_segment* segment, const char* name, unsigned capacity,
                      size_t message_size, xmp_queue** out) {
    return named(segment, name, Shape::queue(capacity, message_size), out);
}

int xmp_segment_find_queue(xmp_segment* segment, const char* name, xmp_queue** out) {
    return catching([&] {
        require_pointer(out, "the place for the result");
        *out = nullptr;
        *out = static_cast<xmp_queue*>(find_queue(segment, name));
        return 0;
    });
}

int xmp_segment_arena(xmp_segment* segment, const char* name, size_t size, xmp_arena** out) {
    return named(segment, name, {Kind::arena, size}, out);
}

int xmp_segment_data(xmp_segment* segment, const char* name, size_t size, void** out) {
    return named(segment, name, {Kind::data, size}, out);
}

int xmp_mutex_init(xmp_mutex* mutex, xmp_segment* segment) {
    return embedded(mutex, segment, {Kind::mutex}, XMP_CALLER);
}

int xmp_mutex_init_recursive(xmp_mutex* mutex, xmp_segment* segment) {
    return embedded(mutex, segment, {Kind::recursive_mutex}, XMP_CALLER);
}

int xmp_barrier_init(xmp_barrier* barrier, xmp_segment* segment, unsigned count) {
    return embedded(barrier, segment, {.kind = Kind::barrier, .count = count}, XMP_CALLER);
}

int xmp_cond_init(xmp_cond* cond, xmp_segment* segment) {
    return embedded(cond, segment, {Kind::condition}, XMP_CALLER);
}

int xmp_rwlock_init(xmp_rwlock* lock, xmp_segment* segment) {
    return embedded(lock, segment, {Kind::rwlock}, XMP_CALLER);
}

int xmp_semaphore_init(xmp_semaphore* semaphore, xmp_segment* segment, unsigned value,
                       unsigned flags) {
    return embedded(semaphore, segment, Shape::semaphore(value, flags), XMP_CALLER);
}

int xmp_queue_init(xmp_queue* queue, xmp_segment* segment, unsigned capacity, size_t message_size) {
    return embedded(queue, segment, Shape::queue(capacity, message_size), XMP_CALLER);
}
