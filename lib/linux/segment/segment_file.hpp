// A segment as a file: opening, creating and removing it so that neither a crash nor a race does
// harm, and refusing one that is not sound.
//
// A file is empty, or has its whole header, or is ready. Whoever holds the lock on byte 0 takes it
// through the steps that remain, so a creator may be killed at any point. The creator is whoever
// writes the header.
//
// A process that has the segment open holds a shared flock() on it. It takes that under the lock on
// byte 0, having checked that the name still leads to the file. An unused segment is removed under
// the same lock. So nobody comes to use a file that has been removed as unused.
#pragma once

#include <boost/interprocess/mapped_region.hpp>
#include <memory>
#include <optional>
#include <string>

#include "layout.hpp"
#include "linux/system/byte_lock.hpp"
#include "linux/system/descriptor.hpp"

namespace xmp::os {

// Where the segment with this name, which has its leading slash, is kept.
inline std::string path_of(const std::string& name) {
    return "/dev/shm" + name;
}

class SegmentFile {
public:
    // These two open or create, as the options say. The result is ready, with all its memory
    // reserved. Other openers wait until admit_others() is called or the file is closed.
    static SegmentFile open(const std::string& name, const xmp_segment_options& options);
    static SegmentFile adopt(int descriptor, const xmp_segment_options& options);

    // Opens a ready segment of any user for reading. Never blocks and never writes.
    static SegmentFile inspect(const std::string& name, const std::string& path);

    // Never blocks. The segment may be damaged.
    static bool in_use(const std::string& name, const std::string& path);

    static void unlink(const std::string& name);

    // Fails with EBUSY if it is in use, and with ENOENT if the path leads to nothing or, where
    // `only` is given, to another file.
    static void unlink_unused(const std::string& name, const std::string& path,
                              std::optional<FileId> only = {});

    // Whether no other process had the segment open, or could open it before admit_others().
    bool alone() const { return alone_; }
    void admit_others();

    // The process no longer counts as a user, though it may still have the file mapped.
    void stop_using() { use_ = {}; }

    // The whole segment. It is writable unless the file came from inspect().
    boost::interprocess::mapped_region map() const;

    // Reserves memory for these bytes of the file. Returns 0 or an errno value.
    int back(uint64_t begin, uint64_t end) const;

    const std::string& name() const { return name_; }
    const Header& header() const { return header_; }
    xmp_segment_options options() const;  // those that it was created with
    bool temporary() const { return (header_.flags & XMP_SEGMENT_TEMPORARY) != 0; }
    bool linked() const;
    const KeptDescriptor& kept() const { return *kept_; }
    int descriptor() const { return kept_->get(); }

private:
    explicit SegmentFile(std::string name) : name_(std::move(name)) {}

    void keep(Descriptor descriptor, const std::string& path, bool shared);
    bool open_existing(const std::string& path, int access);
    void require_existing(const std::string& path, int access);
    bool create(::mode_t mode);
    void lock();
    bool is_left_over();
    void finish(const xmp_segment_options& options, std::optional<Header> planned, bool named);
    void remove() const;
    size_t read_magic();
    bool read_header();
    struct stat status() const;
    void check_owner(const xmp_segment_options& options) const;
    void check_size() const;
    void reserve() const;
    void write(const void* bytes, size_t size, off_t offset) const;
    [[noreturn]] void fail_exists() const;
    std::string described() const;

    std::string name_;
    Header header_{};
    ::mode_t mode_ = 0;
    bool writable_ = true;
    bool shared_ = false;  // the program has the same open file description
    bool alone_ = false;
    std::unique_ptr<KeptDescriptor> kept_;
    Descriptor own_;  // a description for the locks, until admit_others()
    std::unique_ptr<ByteLock> lock_;
    Pin use_;  // holds the flock(); a forked child inherits it
};

}  // namespace xmp::os
