#include "dispatch.hpp"

namespace xmp::os {
namespace {

void check_address(const void* object, Kind kind) {
    if (object == nullptr) {
        fail(EINVAL, "the %s is a null pointer", name_of(kind));
    }
    if (!is_aligned(object)) {
        fail(EINVAL, "the %s at %p is misaligned; it must start on a %zu-byte cache line",
             name_of(kind), object, line_size);
    }
}

}  // namespace

void put_at_hand(LocalCore& core, Id id) {
    if (has_fast_paths(*core.segment)) {
        core.fast_key(id).store(core.segment->header.key - incarnation(),
                                std::memory_order_relaxed);
    }
}

LocalCore& find_core_of(const void* object, Kind kind, Id id) {
    check_address(object, kind);
    const auto* tag_word = static_cast<const Word*>(object);
    // Through a simulated cache, even the tag may be stale.
    LocalCore* core = threads::core_by_address(object);
    Word tag = 0;
    if (core != nullptr) {
        const backend::S32c1i memory(&core->emulated);
        threads::offer_id(*core);
        tag = core::load_fresh(memory, tag_word);
    } else {
        tag = backend::Native::load(tag_word);
        core = threads::core_by_key(tag & ~kind_mask);
    }
    const bool recursive = kind == Kind::mutex && Kind{tag & kind_mask} == Kind::recursive_mutex;
    if (core == nullptr || tag != core->segment->tag(recursive ? Kind::recursive_mutex : kind)) {
        fail(EINVAL,
             "the memory at %p is not an initialised %s of a segment that this process has open",
             object, name_of(kind));
    }
    if (id == Id::required) {
        threads::require_id(*core);
    }
    put_at_hand(*core, id);
    return *core;
}

LocalCore& core_to_init(const void* object, Kind kind, const xmp_segment* segment) {
    check_address(object, kind);
    const LocalCore* host = threads::core_by_address(object);
    LocalCore& core = threads::core_by_handle(segment);
    if (host != nullptr && host != &core) {
        fail(EINVAL, "the %s at %p lies in the simulated cache of segment %s; initialise it there",
             name_of(kind), object, in_quotes(host->segment->file.name()).c_str());
    }
    threads::offer_id(core);
    return core;
}

}  // namespace xmp::os
