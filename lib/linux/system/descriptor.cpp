#include "descriptor.hpp"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cerrno>

#include "byte_lock.hpp"

namespace xmp::os {
namespace {

off_t next_brand() {
    static std::atomic<unsigned> last{0};
    return 0x3C78'6D70 + static_cast<off_t>(++last % (1U << 28));
}

}  // namespace

Descriptor Descriptor::open(const std::string& path, int flags, mode_t mode) {
    Descriptor fillers[STDERR_FILENO + 1];
    for (int stream = 0; stream <= STDERR_FILENO; ++stream) {
        if (fcntl(stream, F_GETFD) < 0) {
            fillers[stream] = Descriptor(::open("/", O_PATH | O_CLOEXEC));
        }
    }
    return Descriptor(::open(path.c_str(), flags | O_CLOEXEC | O_NOCTTY | O_NONBLOCK, mode));
}

Descriptor::~Descriptor() {
    if (number_ >= 0) {
        const int saved = errno;
        close(number_);
        errno = saved;
    }
}

bool FileId::is_open_as(int descriptor) const {
    struct stat found {};
    return fstat(descriptor, &found) == 0 && *this == FileId{found.st_dev, found.st_ino};
}

bool FileId::is_at(const std::string& path) const {
    struct stat found {};
    return lstat(path.c_str(), &found) == 0 && *this == FileId{found.st_dev, found.st_ino};
}

Descriptor reopen(FileId file, int descriptor, const std::string& path, int access) {
    Descriptor own = Descriptor::open("/proc/thread-self/fd/" + std::to_string(descriptor), access);
    if (!own && file.is_at(path)) {
        own = Descriptor::open(path, access | O_NOFOLLOW);
    }
    return own && file.is_open_as(own.get()) ? std::move(own) : Descriptor();
}

KeptDescriptor::KeptDescriptor(Descriptor descriptor, FileId file, std::string path, bool shared)
    : number_(descriptor.release()),
      file_(file),
      path_(std::move(path)),
      brand_(next_brand()),
      branded_(!shared && lseek(number_, brand_, SEEK_SET) == brand_) {}

KeptDescriptor::~KeptDescriptor() {
    if (is_ours()) {
        close(number_);
    }
}

bool KeptDescriptor::is_ours() const {
    return file_.is_open_as(number_) && (!branded_ || lseek(number_, 0, SEEK_CUR) == brand_);
}

int KeptDescriptor::get() const {
    int number = number_;
    if (is_ours()) {
        return number;
    }
    Descriptor again = os::reopen(file_, -1, path_, O_RDWR);
    if (!again) {
        return -1;
    }
    ++reopenings_;
    branded_ = lseek(again.get(), brand_, SEEK_SET) == brand_;
    if (number_.compare_exchange_strong(number, again.get()) || number == again.get()) {
        return again.release();
    }
    return number;
}

Pin::Pin(int descriptor, bool inherited) {
    void* page = mmap(nullptr, 1, PROT_NONE, MAP_SHARED, descriptor, 0);
    if (page == MAP_FAILED) {
        return;
    }
    if (inherited || madvise(page, 1, MADV_DONTFORK) == 0) {
        page_ = page;
    } else {
        munmap(page, 1);
    }
}

Pin Pin::with_lock(Descriptor own, uint64_t byte, const KeptDescriptor& same_file) {
    if (on_byte(own.get(), F_OFD_SETLK, F_RDLCK, byte).l_type < 0) {
        return {};
    }
    Pin pin(own.get(), /*inherited=*/false);
    own = Descriptor();
    const struct flock found = on_byte(same_file.get(), F_GETLK, F_WRLCK, byte);
    return found.l_type == F_RDLCK && !is_foreign(found) ? std::move(pin) : Pin();
}

Pin::~Pin() {
    if (page_ != nullptr) {
        munmap(page_, 1);
    }
}

}  // namespace xmp::os
