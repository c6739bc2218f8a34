// A segment as a file in /dev/shm: creating it so that a crash does no harm, and refusing one that
// is not sound.
//
// A file is empty, or has its whole header, or is ready. Whoever holds the lock on byte 0 takes it
// through the steps that remain, so a creator may be killed at any point. The creator is whoever
// writes the header. A process that has the segment open holds a shared flock() on it, by which
// tools tell that it is in use.
#pragma once

#include <sys/stat.h>

#include <boost/interprocess/mapped_region.hpp>
#include <boost/interprocess/shared_memory_object.hpp>
#include <optional>
#include <string>

#include "layout.hpp"

namespace xmp::os {

class SegmentFile {
public:
    // Opens or creates, as the options say. The result is ready, with all its memory reserved.
    static SegmentFile open(const std::string& name, const xmp_segment_options& options);

    // Opens a ready segment of any user for reading. Never blocks and never writes.
    static SegmentFile inspect(const std::string& name);

    static void unlink(const std::string& name);

    // The whole segment. It is writable unless the file came from inspect().
    boost::interprocess::mapped_region map() const;

    const std::string& name() const { return name_; }
    const Header& header() const { return header_; }
    xmp_segment_options options() const;  // those that it was created with
    int descriptor() const { return object_.get_mapping_handle().handle; }
    struct stat status() const;

private:
    explicit SegmentFile(std::string name) : name_(std::move(name)) {}

    bool open_existing(boost::interprocess::mode_t access);
    void require_existing(boost::interprocess::mode_t access);
    bool create(::mode_t mode);
    bool finish(const xmp_segment_options& options, std::optional<Header> planned);
    size_t read_magic();
    bool read_header();
    void check_owner(const xmp_segment_options& options) const;
    void check_size() const;
    void reserve() const;
    void write(const void* bytes, size_t size, off_t offset) const;
    [[noreturn]] void fail_exists() const;
    std::string described() const;

    std::string name_;
    boost::interprocess::shared_memory_object object_;
    Header header_{};
};

}  // namespace xmp::os
