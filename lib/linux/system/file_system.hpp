// What kind of file system a file is on, and which file it is beneath any overlay.
#pragma once

#include <cstdint>

namespace xmp::os {

enum class FileSystem {
    other,
    stacked,  // overlayfs and FUSE, which may map a file of another file system
    remote,   // NFS and SMB, whose flock() is a byte lock on the whole file
    huge_pages,
    btrfs,
};

FileSystem file_system_of(int file);

// Has btrfs overwrite an empty file's blocks in place, and not copy them. True if a store through a
// mapping then needs no free space. It does nothing on most other file systems.
bool write_in_place(int file);

// One file during one boot. A field that is unknown is 0.
struct FileSighting {
    alignas(8) uint64_t boot;
    uint64_t device;
    uint64_t inode;
    uint64_t birth;

    static FileSighting of(int file);

    // Through an overlay, one file has two devices. So on different devices only the births tell.
    bool is_surely_not(const FileSighting& other) const;
};

}  // namespace xmp::os
