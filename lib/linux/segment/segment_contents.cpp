// The bytes of a SegmentFile: its header, and the memory behind the rest.
#include <fcntl.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <cinttypes>
#include <cstring>
#include <vector>

#include "linux/system/error.hpp"
#include "segment_file.hpp"
#include "settings.hpp"

namespace xmp::os {
namespace {

namespace ipc = boost::interprocess;

bool plausible(const Header& header) {
    return header.checksum == header.expected_checksum() && header.ready <= 1 &&
           header.max_cores >= 1 && header.max_cores <= XMP_CORES_MAX &&  //
           header.size >= 1 && header.size <= XMP_SIZE_MAX && header.size % line_size == 0 &&
           header.key != 0 && (header.key & kind_mask) == 0 &&  //
           (header.data_line == 0 || is_data_line(header.data_line)) &&
           header.cache >= XMP_CACHE_COHERENT && header.cache <= XMP_CACHE_WRITETHROUGH &&
           (header.backend == XMP_BACKEND_S32C1I ||
            (header.backend == XMP_BACKEND_NATIVE && header.cache == XMP_CACHE_COHERENT));
}

}  // namespace

size_t SegmentFile::read_magic() {
    header_ = {};
    const ssize_t got = pread(descriptor(), &header_, sizeof header_, 0);
    if (got < 0) {
        fail_system(errno, "cannot read " + described());
    }
    if (got > 0 && std::memcmp(header_.magic, segment_magic, sizeof segment_magic) != 0) {
        fail(EPROTO, "%s is not a libxmp segment, nor an empty file; check the name",
             in_quotes(name_).c_str());
    }
    return static_cast<size_t>(got);
}

bool SegmentFile::read_header() {
    const size_t got = read_magic();
    if (got == 0) {
        return false;
    }
    if (header_.format > segment_format) {
        fail(EPROTO, "%s has format %u but this library knows only format %u; upgrade libxmp",
             described().c_str(), header_.format, segment_format);
    }
    const bool sized = std::has_single_bit(header_.line_size) && header_.line_size >= 16 &&
                       header_.line_size <= 256;
    if (sized && header_.line_size != line_size) {
        fail(EPROTO,
             "%s has %u-byte cache lines but this library was built for %zu; rebuild with "
             "-Dcache_line=%u",
             described().c_str(), header_.line_size, line_size, header_.line_size);
    }
    const bool whole = got == sizeof header_;
    if (!whole || !sized || header_.format != segment_format || !plausible(header_)) {
        fail(EBADMSG, "%s has a damaged header; remove it and start again", described().c_str());
    }
    return true;
}

bool SegmentFile::is_mappable() {
    try {
        return read_header() && header_.ready == 1 && (check_size(), true);
    } catch (const Failure&) {
        return false;
    }
}

void SegmentFile::finish(const xmp_segment_options& options, bool by_name) {
    const bool was_empty = !read_header();
    if (!was_empty && !made_afresh_ && asks(options, XMP_SEGMENT_CREATE_ONLY)) {
        fail_exists();
    }
    if (was_empty && asks(options, XMP_SEGMENT_OPEN_ONLY)) {
        fail(ENOENT, "%s has not been created yet", described().c_str());
    }
    try {
        if (was_empty) {
            header_ = planned_ ? *planned_ : header_for(options);
            // An overlay may lie on btrfs.
            if (const FileSystem kind = file_system_of(descriptor());
                kind != FileSystem::other && !write_in_place(descriptor()) &&
                kind == FileSystem::btrfs) {
                fail(ENOTSUP,
                     "%s is on btrfs, where a full disk would crash its users; use another file "
                     "system, or own the file and use Linux 6.17 or later",
                     described().c_str());
            }
            set_mode(options, by_name);
            write(&header_, sizeof header_, 0);
        }
        if (header_.ready == 0) {
            reserve();
            header_.ready = 1;
            write(&header_.ready, sizeof header_.ready, offsetof(Header, ready));
            if (!by_name) {
                fdatasync(descriptor());  // so that a power cut leaves no file without its header
            }
        }
    } catch (const Failure&) {
        // Leave things as they were found.
        if (was_empty && ftruncate(descriptor(), 0) == 0 && planned_ && linked()) {
            remove_as_unused();
        }
        throw;
    }
    check_size();
    reserve();
    mode_ = status().st_mode;
}

// The header comes last. Until then the file is still a temporary segment that nobody uses, so
// after a kill the next opener starts again.
void SegmentFile::start_afresh(const xmp_segment_options& options, bool by_name, bool keep_slots) {
    xmp_segment_options settings = options;
    settings.max_cores = keep_slots ? header_.max_cores : options.max_cores;
    const Header last = std::exchange(header_, header_for(settings));
    zero(Layout::slot_cursor, Layout::census);
    zero(Layout::yield_ban, Layout::slots);
    zero(keep_slots ? Layout(last).seats : Layout::slots, static_cast<uint64_t>(status().st_size));
    reserve();
    set_mode(options, by_name);
    header_.ready = 1;
    write(&header_, sizeof header_, 0);
    made_afresh_ = true;
}

void SegmentFile::set_mode(const xmp_segment_options& options, bool by_name) const {
    if (by_name || options.mode != 0) {
        fchmod(descriptor(), mode_of(options));
    }
}

Word SegmentFile::tenancy_state() const {
    Word state = 0;
    return pread(descriptor(), &state, sizeof state, Layout::tenancy) == sizeof state ? state : 0;
}

// If this is killed on the way, an empty file has become a temporary segment with no users, which
// the next opener replaces. A file with an unsound header cannot be opened, and is left as it is.
int SegmentFile::remove_as_unused() {
    const auto set_state = [&](Word state) { write(&state, sizeof state, Layout::tenancy); };
    bool marked = false;
    try {
        if (!read_header()) {
            xmp_segment_options options = XMP_SEGMENT_OPTIONS_INIT;
            options.flags = XMP_SEGMENT_TEMPORARY;
            header_ = header_for(options);
            write(&header_, sizeof header_, 0);
        }
        set_state(Tenancy::removed);
        marked = true;
    } catch (const Failure&) {
        // Nor may a full disk keep it from being removed.
    }
    const int error = remove();
    if (error != 0 && marked) {
        set_state(temporary() ? Tenancy::ended : Tenancy::in_use);
    }
    return error;
}

ipc::mapped_region SegmentFile::map() const {
    struct Mappable {
        ipc::mapping_handle_t get_mapping_handle() const { return {descriptor, /*is_xsi=*/false}; }
        int descriptor;
    };
    try {
        return {Mappable{descriptor()}, writable_ ? ipc::read_write : ipc::read_only, 0,
                static_cast<size_t>(Layout(header_).total)};
    } catch (const ipc::interprocess_exception& failure) {
        const int error = failure.get_native_error();
        fail_system(error != 0 ? error : EIO, "cannot map " + described());
    }
}

void SegmentFile::check_size() const {
    const auto size = static_cast<uint64_t>(status().st_size);
    const uint64_t total = Layout(header_).total;
    if (size < total) {
        fail(EBADMSG,
             "%s is truncated, with %" PRIu64 " of its %" PRIu64
             " bytes; remove it and start again",
             described().c_str(), size, total);
    }
}

int SegmentFile::back(uint64_t begin, uint64_t end) const {
    // In steps, since a signal undoes the call that it interrupts. They shrink until one fits
    // between two signals.
    uint64_t step = 256 << 10;
    int error = 0;
    for (uint64_t done = begin; done < end && (error == 0 || error == EINTR);) {
        error = posix_fallocate(descriptor(), static_cast<off_t>(done),
                                static_cast<off_t>(std::min(step, end - done)));
        done += error == 0 ? step : 0;
        step = error == EINTR ? std::max(step / 2, Layout::page) : step;
    }
    return error;
}

// Backs every page now. A page that the file system cannot supply later would be a SIGBUS.
void SegmentFile::reserve() const {
    const uint64_t total = Layout(header_).total;
    if (total > PTRDIFF_MAX) {
        fail(EOVERFLOW, "%s is too large for this process's address space", described().c_str());
    }
    const struct stat file = status();
    const uint64_t backed = static_cast<uint64_t>(file.st_blocks) * 512;
    if (backed >= total && static_cast<uint64_t>(file.st_size) >= total) {
        return;
    }
    // Refuse a hopeless size before it fills the machine's memory on the way to failing.
    struct statvfs disk {};
    const bool hopeless = fstatvfs(descriptor(), &disk) == 0 && disk.f_blocks != 0 &&
                          backed + uint64_t{disk.f_bavail} * disk.f_frsize < total;
    const int error = hopeless ? ENOSPC : back(0, total);
    if (error != 0) {
        fail_system(error, "cannot reserve " + std::to_string(total) + " bytes for " + described() +
                               " at " + kept().path());
    }
}

void SegmentFile::zero(uint64_t begin, uint64_t end) const {
    if (begin >= end ||
        fallocate(descriptor(), FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                  static_cast<off_t>(begin), static_cast<off_t>(end - begin)) == 0) {
        return;
    }
    const std::vector<char> zeroes(64 << 10);
    for (uint64_t done = begin; done < end; done += zeroes.size()) {
        write(zeroes.data(), static_cast<size_t>(std::min<uint64_t>(zeroes.size(), end - done)),
              done);
    }
}

void SegmentFile::write(const void* bytes, size_t size, uint64_t offset) const {
    const ssize_t written = pwrite(descriptor(), bytes, size, static_cast<off_t>(offset));
    if (written != static_cast<ssize_t>(size)) {
        fail_system(written < 0 ? errno : ENOSPC, "cannot write to " + described());
    }
}

}  // namespace xmp::os
