#include "segment_file.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <cinttypes>
#include <cstring>

#include "linux/system/byte_lock.hpp"
#include "linux/system/error.hpp"
#include "settings.hpp"

namespace xmp::os {
namespace {

namespace ipc = boost::interprocess;

::mode_t mode_of(const xmp_segment_options& options) {
    return options.mode != 0 ? options.mode : 0600;
}

int error_of(const ipc::interprocess_exception& failure) {
    return failure.get_native_error() != 0 ? failure.get_native_error() : EIO;
}

bool plausible(const Header& header) {
    return header.checksum == header.expected_checksum() && header.ready <= 1 &&
           header.max_cores >= 1 && header.max_cores <= XMP_CORES_MAX &&  //
           header.size >= 1 && header.size <= XMP_SIZE_MAX && header.size % line_size == 0 &&
           header.key != 0 && (header.key & kind_mask) == 0 &&  //
           header.cache >= XMP_CACHE_COHERENT && header.cache <= XMP_CACHE_WRITETHROUGH &&
           (header.backend == XMP_BACKEND_S32C1I ||
            (header.backend == XMP_BACKEND_NATIVE && header.cache == XMP_CACHE_COHERENT));
}

// As a creator leaves it if it is killed before it writes the header.
bool is_own_empty_file(const std::string& name) {
    struct stat found {};
    return lstat(("/dev/shm" + name).c_str(), &found) == 0 && S_ISREG(found.st_mode) &&
           found.st_size == 0 && found.st_uid == geteuid();
}

// Fills any of descriptors 0 to 2 that is closed. If a segment got one, a print would overwrite it.
class StandardStreams {
public:
    StandardStreams() {
        for (int stream = 0; stream <= STDERR_FILENO; ++stream) {
            fillers_[stream] = fcntl(stream, F_GETFD) < 0 ? ::open("/", O_PATH | O_CLOEXEC) : -1;
        }
    }
    StandardStreams(const StandardStreams&) = delete;
    StandardStreams& operator=(const StandardStreams&) = delete;
    ~StandardStreams() {
        for (const int filler : fillers_) {
            if (filler >= 0) {
                close(filler);
            }
        }
    }

private:
    int fillers_[STDERR_FILENO + 1]{};
};

}  // namespace

SegmentFile SegmentFile::open(const std::string& name, const xmp_segment_options& options) {
    const StandardStreams occupied;
    const bool create_only = (options.flags & XMP_SEGMENT_CREATE_ONLY) != 0;
    // Each further turn means that another process created or removed the name meanwhile.
    for (;;) {
        SegmentFile file(name);
        std::optional<Header> planned;
        if ((options.flags & XMP_SEGMENT_OPEN_ONLY) != 0) {
            file.require_existing(ipc::read_write);
        } else if (create_only || !file.open_existing(ipc::read_write)) {
            planned = header_for(options);  // first, so that bad settings leave no file
            if (!file.create(mode_of(options))) {
                if (create_only && !is_own_empty_file(name)) {
                    file.fail_exists();
                }
                if (!file.open_existing(ipc::read_write)) {
                    continue;
                }
                planned.reset();
            }
        }
        const bool ready = !create_only && file.read_header() && file.header_.ready != 0;
        file.check_owner(options);
        if (ready || file.finish(options, planned)) {
            file.check_size();
            file.reserve();
            // A tool that asks whether the segment is in use holds the lock for a moment.
            while (flock(file.descriptor(), LOCK_SH) != 0 && errno == EINTR) {
            }
            return file;
        }
    }
}

SegmentFile SegmentFile::inspect(const std::string& name) {
    SegmentFile file(name);
    file.require_existing(ipc::read_only);
    if (!file.read_header() || file.header_.ready == 0) {
        fail(EAGAIN, "%s is not set up yet; the next process to open it will finish it",
             file.described().c_str());
    }
    file.check_size();
    return file;
}

void SegmentFile::unlink(const std::string& name) {
    SegmentFile file(name);
    file.require_existing(ipc::read_only);
    file.read_magic();
    if (shm_unlink(name.c_str()) != 0) {
        fail_system(errno, "cannot remove " + file.described());
    }
}

ipc::mapped_region SegmentFile::map() const {
    try {
        return {object_, object_.get_mode(), 0, static_cast<size_t>(Layout(header_).total)};
    } catch (const ipc::interprocess_exception& failure) {
        fail_system(error_of(failure), "cannot map " + described());
    }
}

xmp_segment_options SegmentFile::options() const {
    xmp_segment_options options = XMP_SEGMENT_OPTIONS_INIT;
    options.size = header_.size;
    options.max_cores = header_.max_cores;
    options.mode = status().st_mode & 0777;
    options.backend = header_.backend;
    options.cache = header_.cache;
    options.seed = header_.seed;
    return options;
}

struct stat SegmentFile::status() const {
    struct stat result {};
    if (fstat(descriptor(), &result) != 0) {
        fail_system(errno, "cannot examine " + described());
    }
    return result;
}

bool SegmentFile::open_existing(ipc::mode_t access) {
    // Opening a FIFO to read would block, so look first.
    struct stat found {};
    if (lstat(("/dev/shm" + name_).c_str(), &found) == 0 && !S_ISREG(found.st_mode)) {
        fail(EPROTO, "%s is not a libxmp segment, nor even a file; check the name",
             in_quotes(name_).c_str());
    }
    try {
        object_ = ipc::shared_memory_object(ipc::open_only, name_.c_str(), access);
        return true;
    } catch (const ipc::interprocess_exception& failure) {
        if (error_of(failure) != ENOENT) {
            fail_system(error_of(failure), "cannot open " + described());
        }
        return false;
    }
}

void SegmentFile::require_existing(ipc::mode_t access) {
    if (!open_existing(access)) {
        fail(ENOENT, "%s does not exist", described().c_str());
    }
}

bool SegmentFile::create(::mode_t mode) {
    try {
        object_ = ipc::shared_memory_object(ipc::create_only, name_.c_str(), ipc::read_write,
                                            ipc::permissions(static_cast<int>(mode)));
        return true;
    } catch (const ipc::interprocess_exception& failure) {
        if (error_of(failure) != EEXIST) {
            fail_system(error_of(failure), "cannot create " + described());
        }
        return false;
    }
}

// `planned` is set if this call made the file. False if the file has lost its name.
bool SegmentFile::finish(const xmp_segment_options& options, std::optional<Header> planned) {
    const ByteLock lock(descriptor(), 0, ByteLock::wait);
    if (lock.error() != 0) {
        fail_system(lock.error(), "cannot lock " + described() + " to set it up");
    }
    if (status().st_nlink == 0) {
        return false;
    }
    const bool was_empty = !read_header();
    if (!was_empty && (options.flags & XMP_SEGMENT_CREATE_ONLY) != 0) {
        fail_exists();
    }
    if (was_empty && (options.flags & XMP_SEGMENT_OPEN_ONLY) != 0) {
        fail(ENOENT, "%s has not been created yet", described().c_str());
    }
    try {
        if (was_empty) {
            header_ = planned ? *planned : header_for(options);
            fchmod(descriptor(), mode_of(options));
            write(&header_, sizeof header_, 0);
        }
        if (header_.ready == 0) {
            reserve();
            header_.ready = 1;
            write(&header_.ready, sizeof header_.ready, offsetof(Header, ready));
        }
    } catch (const Failure&) {
        // Leave things as they were found.
        if (was_empty && ftruncate(descriptor(), 0) == 0 && planned && status().st_nlink != 0) {
            shm_unlink(name_.c_str());
        }
        throw;
    }
    return true;
}

// Returns how many bytes of the header there are.
size_t SegmentFile::read_magic() {
    header_ = {};
    const ssize_t got = pread(descriptor(), &header_, sizeof header_, 0);
    if (got < 0) {
        fail_system(errno, "cannot read " + described());
    }
    if (got > 0 && std::memcmp(header_.magic, segment_magic, sizeof segment_magic) != 0) {
        fail(EPROTO, "the shared-memory object %s is not a libxmp segment; check the name",
             in_quotes(name_).c_str());
    }
    return static_cast<size_t>(got);
}

// False if the file is empty.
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

void SegmentFile::check_owner(const xmp_segment_options& options) const {
    const uid_t owner = status().st_uid;
    if (owner != geteuid() && (options.flags & XMP_SEGMENT_ALLOW_OTHER_USER) == 0) {
        fail(EACCES, "%s belongs to user %u; if you trust that user, pass %s", described().c_str(),
             owner, "XMP_SEGMENT_ALLOW_OTHER_USER");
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
    int error = hopeless ? ENOSPC : 0;
    // In steps, since a signal undoes the call that it interrupts.
    constexpr uint64_t step = 256 << 10;
    for (uint64_t done = 0; done < total && (error == 0 || error == EINTR);) {
        error = posix_fallocate(descriptor(), static_cast<off_t>(done),
                                static_cast<off_t>(std::min(step, total - done)));
        done += error == 0 ? step : 0;
    }
    if (error != 0) {
        fail_system(error, "cannot reserve " + std::to_string(total) + " bytes in /dev/shm for " +
                               described());
    }
}

void SegmentFile::write(const void* bytes, size_t size, off_t offset) const {
    const ssize_t written = pwrite(descriptor(), bytes, size, offset);
    if (written != static_cast<ssize_t>(size)) {
        fail_system(written < 0 ? errno : ENOSPC, "cannot write to /dev/shm for " + described());
    }
}

void SegmentFile::fail_exists() const {
    fail(EEXIST, "%s already exists", described().c_str());
}

std::string SegmentFile::described() const {
    return "segment " + in_quotes(name_);
}

}  // namespace xmp::os
