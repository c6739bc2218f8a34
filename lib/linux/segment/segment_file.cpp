// Finding, naming and removing the file. segment_contents.cpp deals with what is in it.
#include "segment_file.hpp"

#include <fcntl.h>
#include <unistd.h>

#include <climits>

#include "linux/system/error.hpp"
#include "settings.hpp"

namespace xmp::os {
namespace {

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

SegmentFile SegmentFile::at(const std::string& name, const std::string& path, int access) {
    SegmentFile file(name);
    if (!file.open_existing(path, access)) {
        fail(ENOENT, "%s does not exist", file.described().c_str());
    }
    return file;
}

SegmentFile SegmentFile::named(const std::string& name, const xmp_segment_options& options) {
    const std::string path = path_of(name);
    // Each further turn means that the name was created or removed meanwhile.
    for (;;) {
        SegmentFile file(name);
        try {
            if (asks(options, XMP_SEGMENT_OPEN_ONLY)) {
                file = at(name, path, O_RDWR);
            } else if (!file.open_existing(path, O_RDWR)) {
                file.planned_ = header_for(options);  // first, so that bad settings leave no file
                if (!file.create(mode_of(options))) {
                    continue;
                }
            }
            // Before the lock, for which somebody else's file could keep us waiting.
            if (file.read_magic() != 0 && asks(options, XMP_SEGMENT_CREATE_ONLY)) {
                file.read_header();
            }
            file.check_owner(options);
            return file;
        } catch (const Failure& failure) {
            if (file.kept_ && !file.linked()) {
                continue;
            }
            if (asks(options, XMP_SEGMENT_CREATE_ONLY) && !file.planned_ &&
                failure.code != EINVAL && access(path.c_str(), F_OK) == 0) {
                file.fail_exists();
            }
            throw;
        }
    }
}

SegmentFile SegmentFile::behind(int descriptor) {
    check_descriptor(descriptor);
    const std::string path = path_behind(descriptor);
    SegmentFile file(path.empty() ? "descriptor " + std::to_string(descriptor) : path);
    // Before a descriptor of ours is opened, since closing that would drop the program's locks.
    await_own_locks(descriptor, file.described());
    struct stat found {};
    fstat(descriptor, &found);
    Descriptor own = reopen({found.st_dev, found.st_ino}, descriptor, path, O_RDWR);
    file.shared_ = !own;
    file.keep(own ? std::move(own) : Descriptor(fcntl(descriptor, F_DUPFD_CLOEXEC, 3)), path);
    return file;
}

SegmentFile SegmentFile::inspect(const std::string& name, const std::string& path) {
    SegmentFile file = at(name, path, O_RDONLY);
    if (!file.read_header() || file.header_.ready == 0) {
        fail(EAGAIN, "%s is not set up yet; the next process to open it will finish it",
             file.described().c_str());
    }
    file.check_size();
    return file;
}

void SegmentFile::lock() {
    check_file_system();
    mark_->lock();
}

int SegmentFile::remove() const {
    // As shm_unlink() reports the sticky bit.
    return ::unlink(kept().path().c_str()) == 0 ? 0 : errno == EPERM ? EACCES : errno;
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

bool SegmentFile::is_deleted() const {
    // The first alone would miss a file that has a second name.
    return status().st_nlink == 0 || path_behind(descriptor()).ends_with(" (deleted)");
}

std::string SegmentFile::described() const {
    return "segment " + in_quotes(name_);
}

void SegmentFile::keep(Descriptor descriptor, const std::string& path) {
    struct stat found {};
    if (!descriptor || fstat(descriptor.get(), &found) != 0) {
        fail_system(errno, "cannot open " + described());
    }
    kept_ = std::make_unique<KeptDescriptor>(std::move(descriptor),
                                             FileId{found.st_dev, found.st_ino}, path, shared_);
    mark_ = std::make_unique<UseMark>(kept(), shared_, described());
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
    keep(std::move(opened), path);
    return true;
}

bool SegmentFile::create(::mode_t mode) {
    Descriptor made = Descriptor::open(path_of(name_), O_RDWR | O_CREAT | O_EXCL, mode);
    if (!made && errno == EEXIST) {
        return false;
    }
    if (!made) {
        fail_system(errno, "cannot create " + described());
    }
    keep(std::move(made), path_of(name_));
    return true;
}

void SegmentFile::check_file_system() const {
    const FileSystem kind = file_system_of(descriptor());
    if (kind == FileSystem::remote) {
        fail(ENOTSUP,
             "%s is on NFS or SMB, whose file locks cannot tell who uses it; put it on a local "
             "file system",
             described().c_str());
    }
    if (kind == FileSystem::huge_pages) {
        fail(EINVAL,
             "%s is a file of huge pages, which cannot be written to as a file; create it without "
             "MFD_HUGETLB, and not on hugetlbfs",
             described().c_str());
    }
}

struct stat SegmentFile::status() const {
    struct stat result {};
    if (fstat(descriptor(), &result) != 0) {
        fail_system(errno, "cannot examine " + described());
    }
    return result;
}

void SegmentFile::check_owner(const xmp_segment_options& options) const {
    const uid_t owner = status().st_uid;
    if (owner != geteuid() && (options.flags & XMP_SEGMENT_ALLOW_OTHER_USER) == 0) {
        fail(EACCES, "%s belongs to user %u; if you trust that user, pass %s", described().c_str(),
             owner, "XMP_SEGMENT_ALLOW_OTHER_USER");
    }
}

void SegmentFile::fail_exists() const {
    fail(EEXIST, "%s already exists", described().c_str());
}

}  // namespace xmp::os
