#include "file_system.hpp"

#include <fcntl.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <sys/ioctl.h>
#include <sys/statfs.h>
#include <sys/utsname.h>
#include <unistd.h>

#include <cstdio>
#include <utility>

#include "descriptor.hpp"

namespace xmp::os {
namespace {

uint32_t magic_of(int file) {
    struct statfs found {};
    return fstatfs(file, &found) == 0 ? static_cast<uint32_t>(found.f_type) : 0;
}

uint64_t this_boot() {
    const Descriptor file = Descriptor::open("/proc/sys/kernel/random/boot_id", O_RDONLY);
    char text[40] = {};
    unsigned first = 0;
    unsigned second = 0;
    // Some container managers mount a file with an id of their own over the kernel's.
    const bool known = magic_of(file.get()) == PROC_SUPER_MAGIC &&
                       read(file.get(), text, sizeof text - 1) > 0 &&
                       std::sscanf(text, "%8x-%4x", &first, &second) == 2;
    return known ? uint64_t{first} << 16 | second : 0;
}

bool kernel_is_at_least(int major, int minor) {
    utsname names{};
    std::pair version(0, 0);
    return uname(&names) == 0 &&
           std::sscanf(names.release, "%d.%d", &version.first, &version.second) == 2 &&
           version >= std::pair(major, minor);
}

}  // namespace

FileSystem file_system_of(int file) {
    // Older headers lack these.
    constexpr uint32_t fuse = 0x65735546;
    constexpr uint32_t cifs = 0xFF534D42;
    constexpr uint32_t smb2 = 0xFE534D42;
    switch (magic_of(file)) {
        case OVERLAYFS_SUPER_MAGIC:
        case fuse:
            return FileSystem::stacked;
        case NFS_SUPER_MAGIC:
        case cifs:
        case smb2:
            return FileSystem::remote;
        case HUGETLBFS_MAGIC:
            return FileSystem::huge_pages;
        case BTRFS_SUPER_MAGIC:
            return FileSystem::btrfs;
        default:
            return FileSystem::other;
    }
}

bool write_in_place(int file) {
    int flags = 0;
    if (ioctl(file, FS_IOC_GETFLAGS, &flags) != 0) {
        return false;
    }
    const int wanted = (flags | FS_NOCOW_FL) & ~FS_COMPR_FL;
    // Before Linux 6.17, a page fault sets space aside for a copy even where none will be made.
    return (flags == wanted || ioctl(file, FS_IOC_SETFLAGS, &wanted) == 0) &&
           kernel_is_at_least(6, 17);
}

FileSighting FileSighting::of(int file) {
    FileSighting sighting{this_boot(), 0, 0, 0};
    if (struct stat found{}; fstat(file, &found) == 0) {
        sighting.device = found.st_dev;
        sighting.inode = found.st_ino;
    }
    if (struct statx found{}; statx(file, "", AT_EMPTY_PATH, STATX_BTIME, &found) == 0 &&
                              (found.stx_mask & STATX_BTIME) != 0) {
        sighting.birth =
            static_cast<uint64_t>(found.stx_btime.tv_sec) << 30 | found.stx_btime.tv_nsec;
    }
    return sighting;
}

bool FileSighting::is_surely_not(const FileSighting& other) const {
    const auto differ = [](uint64_t one, uint64_t two) {
        return one != 0 && two != 0 && one != two;
    };
    return differ(boot, other.boot) || differ(birth, other.birth) ||
           (device == other.device && differ(inode, other.inode));
}

}  // namespace xmp::os
