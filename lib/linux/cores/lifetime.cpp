#include "lifetime.hpp"

#include "linux/segment/settings.hpp"
#include "linux/system/error.hpp"

namespace xmp::os::lifetime {
namespace {

using backend::Native;

// Returns `inspect(segment)`, with the file mapped meanwhile.
template <class Inspector>
bool with_mapping(SegmentFile& file, Inspector inspect) {
    OpenSegment segment(std::move(file), /*simulate=*/false);
    const bool result = inspect(segment);
    file = std::move(segment.file);
    return result;
}

bool is_new_here(const Segment& segment, const FileSighting& here) {
    return here.is_surely_not(segment.tenancy().sighting);
}

// Whether every user of the segment is sure to have a mark on this file.
bool marks_are_proof(const Segment& segment, const FileSighting& here) {
    return is_new_here(segment, here) ||
           (segment.file.mappings_keep_locks() && segment.tenancy().unmarked == 0);
}

bool may_have_unmarked_user(const OpenSegment& segment) {
    return !marks_are_proof(segment, FileSighting::of(segment.file.descriptor())) &&
           segment.cores.any_alive();
}

// With the set-up lock held. If it is true, no thread will get an id in the segment again.
bool end_if_unused(SegmentFile& file) {
    if (!file.mark().saw_none()) {
        return false;
    }
    return !file.is_mappable() || with_mapping(file, [](const OpenSegment& segment) {
        Word* state = &segment.tenancy().state;
        __atomic_store_n(state, Tenancy::in_doubt, __ATOMIC_SEQ_CST);
        // Pairs with the fence in require_current().
        Native::fence();
        if (may_have_unmarked_user(segment)) {
            Native::store(state, Tenancy::in_use);
            return false;
        }
        return Native::cas(state, Tenancy::in_doubt, Tenancy::ended);
    });
}

bool end_if_left_over(SegmentFile& file) {
    return file.read_header() && file.temporary() && end_if_unused(file);
}

// The threads of a process that has closed the segment may still have their slots on their robust
// lists. Those slots must stay as they are.
void start_afresh(SegmentFile& file, const xmp_segment_options& options, bool by_name) {
    if (asks(options, XMP_SEGMENT_OPEN_ONLY)) {
        fail(ENOENT, "temporary %s has ended with its last user", file.described().c_str());
    }
    file.start_afresh(options, by_name,
                      file.is_mappable() && with_mapping(file, [](const OpenSegment& segment) {
                          segment.cores.bury_all();
                          return segment.cores.any_taken();
                      }));
}

}  // namespace

SegmentFile open(const std::string& name, const xmp_segment_options& options) {
    // Each further turn means that the name was removed meanwhile.
    for (;;) {
        SegmentFile file = SegmentFile::named(name, options);
        file.lock();
        if (!file.linked()) {
            continue;
        }
        if (end_if_left_over(file)) {
            if (file.remove_as_unused() == 0) {
                continue;
            }
            start_afresh(file, options, /*by_name=*/true);  // as in another user's file
        }
        file.finish(options, /*by_name=*/true);
        return file;
    }
}

SegmentFile adopt(int descriptor, const xmp_segment_options& options) {
    SegmentFile file = SegmentFile::behind(descriptor);
    // Before the lock, for which somebody else's file could keep us waiting.
    file.read_magic();
    file.lock();
    if (file.tenancy_state() == Tenancy::removed && file.is_deleted()) {
        fail(ESTALE, "%s was removed as unused after it had been opened; open its path again",
             file.described().c_str());
    }
    if (end_if_left_over(file)) {
        start_afresh(file, options, /*by_name=*/false);
    }
    file.finish(options, /*by_name=*/false);
    return file;
}

void enter(const OpenSegment& segment) {
    UseMark& mark = segment.file.mark();
    Tenancy& tenancy = segment.tenancy();
    const FileSighting here = FileSighting::of(segment.file.descriptor());
    if (mark.saw_none() && marks_are_proof(segment, here)) {
        segment.cores.bury_all();
        tenancy.unmarked = 0;
    }
    tenancy.unmarked |= mark.is_firm() ? 0 : 1;
    tenancy.sighting = here;
    // A remover may have been killed on its way.
    Native::store_release(&tenancy.state, Tenancy::in_use);
    mark.set();
}

void require_current(const OpenSegment& segment) {
    segment.file.mark().renew();
    Word* state = &segment.tenancy().state;
    // Pairs with the fence in end_if_unused().
    Native::fence();
    Native::cas(state, Tenancy::in_doubt, Tenancy::in_use);
    // In this order: a fresh start writes its key before it sets `in_use`.
    const Word seen = Native::load(state);
    if (seen == Tenancy::ended || seen == Tenancy::removed ||
        Native::load(&segment.on_host<Header>(0)->key) != segment.header.key) {
        fail(ESTALE,
             "%s has ended as unused, because this process closed the library's descriptors; close "
             "it and open it again",
             segment.file.described().c_str());
    }
}

void unlink(const std::string& name) {
    SegmentFile file = SegmentFile::at(name, path_of(name), O_RDONLY);
    file.read_magic();
    if (const int error = file.remove(); error != 0) {
        fail_system(error, "cannot remove " + file.described());
    }
}

void unlink_unused(const std::string& name, const std::string& path, std::optional<FileId> only) {
    for (;;) {
        SegmentFile file = SegmentFile::at(name, path, O_RDWR);
        if (only && file.kept().file() != *only) {
            fail(ENOENT, "%s has been replaced", file.described().c_str());
        }
        file.read_magic();
        file.lock();
        if (!file.linked()) {
            continue;
        }
        if (!end_if_unused(file)) {
            fail(EBUSY, "%s is in use", file.described().c_str());
        }
        if (const int error = file.remove_as_unused(); error != 0) {
            fail_system(error, "cannot remove " + file.described());
        }
        return;
    }
}

bool in_use(const std::string& name, const std::string& path) {
    SegmentFile file = SegmentFile::at(name, path, O_RDONLY);
    return UseMark::is_any_on(file.descriptor()) ||
           (file.is_mappable() && with_mapping(file, may_have_unmarked_user));
}

}  // namespace xmp::os::lifetime
