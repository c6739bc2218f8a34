#include "shadow.hpp"

#include <pthread.h>
#include <sys/mman.h>

#include <cstring>

#include "linux/system/byte_lock.hpp"
#include "linux/system/error.hpp"

namespace xmp::check {
namespace {

// The file grows in these steps, which are a multiple of any page size.
constexpr uint64_t chunk = 64 << 10;
constexpr int bucket_bits = 15;

// Processes can share a tail only if they agree on all of its layout. Every version finds this
// number in the tail's first word.
constexpr uint64_t revision = 1;
constexpr uint64_t format = revision << 32 | XMP_LIBRARY_VERSION << 8 | sizeof(void*);

// Address space, not memory: enough for a stamp on every byte, if a Place can reach that far.
size_t limit_for(uint64_t heap) {
    constexpr uint64_t most = sizeof(void*) == 8 ? uint64_t{8} << 32 : uint64_t{1} << 29;
    return static_cast<size_t>(std::min(32 * heap + (uint64_t{1} << 28), most));
}

}  // namespace

struct Shadow::Header {
    uint64_t format;  // 0 until the rest is set up
    uint64_t used;
    uint64_t backed;
    pthread_mutex_t mutex;
    Place buckets[1 << bucket_bits];
};

// Comes just before its node.
struct Shadow::Link {
    uint64_t key;
    Table table;
    Place next;
};

Shadow::Shadow(const Ram& ram)
    : segment_(ram.segment),
      limit_(limit_for(segment_ != nullptr ? segment_->header.size : 1 << 27)) {
    if (segment_ != nullptr) {
        map_file();
        return;
    }
    void* mapping = mmap(nullptr, limit_, PROT_READ | PROT_WRITE,
                         MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (mapping == MAP_FAILED) {
        os::fail_system(errno, "cannot map the checker's records");
    }
    base_ = static_cast<char*>(mapping);
    set_up();
}

void Shadow::map_file() {
    origin_ = os::round_up(segment_->layout.total, chunk);
    const std::string name = "segment " + os::in_quotes(segment_->file.name());
    const os::ByteLock setting_up(segment_->file.descriptor(), 0, os::ByteLock::wait);
    if (setting_up.error() != 0) {
        os::fail_system(setting_up.error(), "cannot lock " + name + " to check it");
    }
    back(0, os::round_up(sizeof(Header), chunk));
    void* mapping = mmap(nullptr, limit_, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_NORESERVE,
                         segment_->file.descriptor(), static_cast<off_t>(origin_));
    if (mapping == MAP_FAILED) {
        os::fail_system(errno, "cannot map the checker's records of " + name);
    }
    base_ = static_cast<char*>(mapping);
    if (header().format == 0) {
        set_up();
    } else if (header().format != format) {
        munmap(base_, limit_);
        os::fail(EPROTO, "%s was checked by another version or word size of libxmp; remove it",
                 name.c_str());
    }
}

void Shadow::set_up() {
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    pthread_mutexattr_setrobust(&attributes, PTHREAD_MUTEX_ROBUST);
    pthread_mutex_init(&header().mutex, &attributes);
    header().used = sizeof(Header);
    header().backed = os::round_up(sizeof(Header), chunk);
    __atomic_store_n(&header().format, format, __ATOMIC_RELEASE);
}

Shadow::~Shadow() {
    munmap(base_, limit_);
}

bool Shadow::lock() {
    if (pthread_mutex_lock(&header().mutex) != EOWNERDEAD) {
        return true;
    }
    pthread_mutex_consistent(&header().mutex);
    return false;
}

void Shadow::unlock() {
    pthread_mutex_unlock(&header().mutex);
}

Place Shadow::allocate(size_t size) {
    const uint64_t begin = header().used;
    const uint64_t end = begin + os::round_up(size, 8);
    if (end > header().backed) {
        back(header().backed, os::round_up(end, chunk));
        header().backed = os::round_up(end, chunk);
    }
    __atomic_store_n(&header().used, end, __ATOMIC_SEQ_CST);
    return static_cast<Place>(begin / 8);
}

Place Shadow::find(Table table, uint64_t key) const {
    for (Place place = bucket(table, key); place != 0; place = at<Link>(place).next) {
        if (at<Link>(place).key == key && at<Link>(place).table == table) {
            return place + Place{sizeof(Link) / 8};
        }
    }
    return 0;
}

Place Shadow::add(Table table, uint64_t key, size_t size, const void* contents) {
    const Place link = allocate(sizeof(Link) + size);
    const Place node = link + Place{sizeof(Link) / 8};
    at<Link>(link) = {key, table, bucket(table, key)};
    if (contents != nullptr) {
        std::memcpy(&at<char>(node), contents, size);
    }
    __atomic_store_n(&bucket(table, key), link, __ATOMIC_RELEASE);
    return node;
}

Shadow::Header& Shadow::header() const {
    return at<Header>(0);
}

Place& Shadow::bucket(Table table, uint64_t key) const {
    const uint64_t mixed = (key + static_cast<uint64_t>(table)) * 0x9E3779B97F4A7C15;
    return header().buckets[mixed >> (64 - bucket_bits)];
}

// Reserved before use, so that a full /dev/shm is an error and not a SIGBUS.
void Shadow::back(uint64_t begin, uint64_t end) const {
    if (segment_ == nullptr) {
        if (end > limit_) {
            os::fail(EFBIG, "no room for the checker's records of the program's own memory");
        }
        return;
    }
    const int error = end > limit_ ? EFBIG : segment_->file.back(origin_ + begin, origin_ + end);
    if (error != 0) {
        os::fail_system(error, "no room for the checker's records of segment " +
                                   os::in_quotes(segment_->file.name()));
    }
}

}  // namespace xmp::check
