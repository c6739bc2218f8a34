#include "segment_file.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <cinttypes>
#include <climits>
#include <cstring>

#include "linux/system/error.hpp"
#include "settings.hpp"

namespace xmp::os {
namespace {

namespace ipc = boost::interprocess;

::mode_t mode_of(const xmp_segment_options& options) {
    return options.mode != 0 ? options.mode : 0600;
}

bool asks(const xmp_segment_options& options, Word flag) {
    return (options.flags & flag) != 0;
}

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

// Empty if it has none, or the kernel will not say.
std::string path_behind(int descriptor) {
    char path[PATH_MAX];
    const std::string link = "/proc/thread-self/fd/" + std::to_string(descriptor);
    const ssize_t length = readlink(link.c_str(), path, sizeof path);
    return {path, length > 0 ? static_cast<size_t>(length) : 0};
}

void check_descriptor(int descriptor) {
    struct stat found {};
    if (fstat(descriptor, &found) != 0) {
        fail(EBADF, "descriptor %d is not open", descriptor);
    }
    if (!S_ISREG(found.st_mode)) {
        fail(EINVAL, "descriptor %d is not a regular file or a memfd, so it cannot hold a segment",
             descriptor);
    }
    const int flags = fcntl(descriptor, F_GETFL);
    if ((flags & (O_ACCMODE | O_PATH)) != O_RDWR) {
        fail(EACCES, "descriptor %d is not open for both reading and writing; use O_RDWR",
             descriptor);
    }
    if ((flags & O_APPEND) != 0) {
        fail(EINVAL, "descriptor %d can only append; open the file without O_APPEND", descriptor);
    }
}

}  // namespace

SegmentFile SegmentFile::open(const std::string& name, const xmp_segment_options& options) {
    const std::string path = path_of(name);
    const bool create_only = asks(options, XMP_SEGMENT_CREATE_ONLY);
    // Each further turn means that the name was created or removed meanwhile.
    for (;;) {
        SegmentFile file(name);
        std::optional<Header> planned;
        try {
            if (asks(options, XMP_SEGMENT_OPEN_ONLY)) {
                file.require_existing(path, O_RDWR);
            } else if (!file.open_existing(path, O_RDWR)) {
                planned = header_for(options);  // first, so that bad settings leave no file
                if (!file.create(mode_of(options))) {
                    continue;
                }
            }
            // Before the lock, for which somebody else's file could keep us waiting.
            file.read_header();
            file.check_owner(options);
        } catch (const Failure& failure) {
            if (create_only && !planned && failure.code != EINVAL &&
                access(path.c_str(), F_OK) == 0) {
                file.fail_exists();
            }
            throw;
        }
        file.lock();
        if (!file.linked()) {
            continue;
        }
        if (file.is_left_over()) {
            file.remove();
            continue;
        }
        file.finish(options, planned, /*named=*/true);
        return file;
    }
}

SegmentFile SegmentFile::adopt(int descriptor, const xmp_segment_options& options) {
    check_descriptor(descriptor);
    const std::string path = path_behind(descriptor);
    SegmentFile file(path.empty() ? "descriptor " + std::to_string(descriptor) : path);
    struct stat found {};
    fstat(descriptor, &found);
    Descriptor own = reopen({found.st_dev, found.st_ino}, descriptor, path, O_RDWR);
    const bool shared = !own;
    file.keep(shared ? Descriptor(fcntl(descriptor, F_DUPFD_CLOEXEC, 3)) : std::move(own), path,
              shared);
    file.read_header();
    file.lock();
    if (file.is_left_over()) {
        // A process that has closed the segment keeps its lock while it has the file mapped.
        struct flock any {};
        any.l_type = F_WRLCK;
        any.l_start = 1;
        if (fcntl(file.descriptor(), F_GETLK, &any) != 0 || any.l_type != F_UNLCK) {
            fail(EBUSY, "temporary %s cannot start afresh until the threads that used it end",
                 file.described().c_str());
        }
        if (ftruncate(file.descriptor(), 0) != 0) {
            fail_system(errno, "cannot empty temporary " + file.described());
        }
    }
    file.finish(options, {}, /*named=*/false);
    return file;
}

SegmentFile SegmentFile::inspect(const std::string& name, const std::string& path) {
    SegmentFile file(name);
    file.require_existing(path, O_RDONLY);
    if (!file.read_header() || file.header_.ready == 0) {
        fail(EAGAIN, "%s is not set up yet; the next process to open it will finish it",
             file.described().c_str());
    }
    file.check_size();
    return file;
}

bool SegmentFile::in_use(const std::string& name, const std::string& path) {
    SegmentFile file(name);
    file.require_existing(path, O_RDONLY);
    // This keeps openers and removers from taking the probe for a user.
    if (on_byte(file.descriptor(), F_OFD_SETLK, F_RDLCK, 0) < 0 ||
        flock(file.descriptor(), LOCK_EX | LOCK_NB) != 0) {
        return true;
    }
    flock(file.descriptor(), LOCK_UN);
    return false;
}

void SegmentFile::unlink(const std::string& name) {
    SegmentFile file(name);
    file.require_existing(path_of(name), O_RDONLY);
    file.read_magic();
    file.remove();
}

void SegmentFile::unlink_unused(const std::string& name, const std::string& path,
                                std::optional<FileId> only) {
    for (;;) {
        SegmentFile file(name);
        file.require_existing(path, O_RDWR);
        if (only && file.kept().file() != *only) {
            fail(ENOENT, "%s has been replaced", file.described().c_str());
        }
        file.read_magic();
        file.lock();
        if (!only && !file.linked()) {
            continue;
        }
        if (!file.linked()) {
            fail(ENOENT, "%s has been removed", file.described().c_str());
        }
        if (!file.alone()) {
            fail(EBUSY, "%s is in use", file.described().c_str());
        }
        return file.remove();
    }
}

void SegmentFile::admit_others() {
    const int holder = own_ ? own_.get() : descriptor();
    // A tool that asks whether the segment is in use holds the lock for a moment.
    while (flock(holder, LOCK_SH) != 0) {
        if (errno != EINTR) {
            fail_system(errno, "cannot mark " + described() + " as in use");
        }
    }
    if (own_ && !(use_ = Pin(holder, /*inherited=*/true))) {
        fail_system(errno, "cannot map " + described());
    }
    lock_.reset();
    own_ = Descriptor();
}

ipc::mapped_region SegmentFile::map() const {
    struct Mappable {
        ipc::mapping_handle_t get_mapping_handle() const {
            return ipc::ipcdetail::mapping_handle_from_file_handle(descriptor);
        }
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

xmp_segment_options SegmentFile::options() const {
    struct stat found {};
    xmp_segment_options options = XMP_SEGMENT_OPTIONS_INIT;
    options.flags = header_.flags & XMP_SEGMENT_TEMPORARY;
    options.size = header_.size;
    options.max_cores = header_.max_cores;
    options.mode = (fstat(descriptor(), &found) == 0 ? found.st_mode : mode_) & 0777;
    options.backend = header_.backend;
    options.cache = header_.cache;
    options.seed = header_.seed;
    return options;
}

bool SegmentFile::linked() const {
    struct stat found {};
    return kept().path().empty() ? fstat(descriptor(), &found) == 0 && found.st_nlink != 0
                                 : kept().file().is_at(kept().path());
}

void SegmentFile::keep(Descriptor descriptor, const std::string& path, bool shared) {
    struct stat found {};
    if (!descriptor || fstat(descriptor.get(), &found) != 0) {
        fail_system(errno, "cannot open " + described());
    }
    shared_ = shared;
    kept_ = std::make_unique<KeptDescriptor>(std::move(descriptor),
                                             FileId{found.st_dev, found.st_ino}, path, shared);
}

bool SegmentFile::open_existing(const std::string& path, int access) {
    // Opening a device may have effects, so look first.
    struct stat found {};
    // Anybody can put a link in /dev/shm. Elsewhere one leads to a memfd, through /proc.
    const int no_link = path == path_of(name_) ? O_NOFOLLOW : 0;
    if ((no_link != 0 ? lstat : stat)(path.c_str(), &found) == 0 && !S_ISREG(found.st_mode)) {
        fail(EPROTO, "%s is not a libxmp segment, nor even a file; check the name",
             in_quotes(name_).c_str());
    }
    Descriptor opened = Descriptor::open(path, access | no_link);
    if (!opened && errno == ENOENT) {
        return false;
    }
    if (!opened && (errno == EMFILE || errno == ENFILE)) {
        fail(errno,
             "no file descriptor is free, and one is needed to check that %s is a libxmp "
             "segment; close one and try again",
             in_quotes(name_).c_str());
    }
    writable_ = access == O_RDWR;
    keep(std::move(opened), path, /*shared=*/false);
    return true;
}

void SegmentFile::require_existing(const std::string& path, int access) {
    if (!open_existing(path, access)) {
        fail(ENOENT, "%s does not exist", described().c_str());
    }
}

bool SegmentFile::create(::mode_t mode) {
    Descriptor made = Descriptor::open(path_of(name_), O_RDWR | O_CREAT | O_EXCL, mode);
    if (!made && errno == EEXIST) {
        return false;
    }
    if (!made) {
        fail_system(errno, "cannot create " + described());
    }
    keep(std::move(made), path_of(name_), /*shared=*/false);
    return true;
}

// Takes the lock on byte 0, and finds out whether anybody has the segment open.
void SegmentFile::lock() {
    lock_ = std::make_unique<ByteLock>(descriptor(), 0, ByteLock::wait,
                                       shared_ ? ByteLock::process : ByteLock::description);
    if (lock_->error() != 0) {
        fail_system(lock_->error(), "cannot lock " + described());
    }
    // The kept description will be mapped, and may stay so after the segment is closed. One that
    // is shared with the program may hold the flock() of other processes.
    own_ = shared_ ? Descriptor() : kept().reopen(O_RDONLY);
    alone_ = !shared_ && flock(own_ ? own_.get() : descriptor(), LOCK_EX | LOCK_NB) == 0;
}

// Whether it is a temporary segment whose users have all gone.
bool SegmentFile::is_left_over() {
    return read_header() && temporary() && alone_;
}

// `planned` is set if this call made the file.
void SegmentFile::finish(const xmp_segment_options& options, std::optional<Header> planned,
                         bool named) {
    const bool was_empty = !read_header();
    if (!was_empty && asks(options, XMP_SEGMENT_CREATE_ONLY)) {
        fail_exists();
    }
    if (was_empty && asks(options, XMP_SEGMENT_OPEN_ONLY)) {
        fail(ENOENT, "%s has not been created yet", described().c_str());
    }
    try {
        if (was_empty) {
            header_ = planned ? *planned : header_for(options);
            if (named || options.mode != 0) {
                fchmod(descriptor(), mode_of(options));
            }
            write(&header_, sizeof header_, 0);
        }
        if (header_.ready == 0) {
            reserve();
            header_.ready = 1;
            write(&header_.ready, sizeof header_.ready, offsetof(Header, ready));
            if (!named) {
                fdatasync(descriptor());  // so that a power cut leaves no file without its header
            }
        }
    } catch (const Failure&) {
        // Leave things as they were found.
        if (was_empty && ftruncate(descriptor(), 0) == 0 && planned && linked()) {
            shm_unlink(name_.c_str());
        }
        throw;
    }
    check_size();
    reserve();
    mode_ = status().st_mode;
}

void SegmentFile::remove() const {
    if (::unlink(kept().path().c_str()) != 0) {
        // As shm_unlink() reports the sticky bit.
        fail_system(errno == EPERM ? EACCES : errno, "cannot remove " + described());
    }
}

struct stat SegmentFile::status() const {
    struct stat result {};
    if (fstat(descriptor(), &result) != 0) {
        fail_system(errno, "cannot examine " + described());
    }
    return result;
}

// Returns how many bytes of the header there are.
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

void SegmentFile::write(const void* bytes, size_t size, off_t offset) const {
    const ssize_t written = pwrite(descriptor(), bytes, size, offset);
    if (written != static_cast<ssize_t>(size)) {
        fail_system(written < 0 ? errno : ENOSPC, "cannot write to " + described());
    }
}

void SegmentFile::fail_exists() const {
    fail(EEXIST, "%s already exists", described().c_str());
}

std::string SegmentFile::described() const {
    return "segment " + in_quotes(name_);
}

}  // namespace xmp::os
