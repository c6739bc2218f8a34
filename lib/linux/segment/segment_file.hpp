// A segment as a file: the steps that open, set up, empty and remove it, and the refusal of one
// that is not sound. cores/lifetime.hpp puts the steps together.
//
// A file is empty, or has its whole header, or is ready. Whoever holds the set-up lock takes it
// through the steps that remain, so a creator may be killed at any point. The creator is whoever
// writes the header.
#pragma once

#include <boost/interprocess/mapped_region.hpp>
#include <memory>
#include <optional>
#include <string>

#include "layout.hpp"
#include "use_mark.hpp"

namespace xmp::os {

// Where the segment with this name, which has its leading slash, is kept.
inline std::string path_of(const std::string& name) {
    return "/dev/shm" + name;
}

class SegmentFile {
public:
    // The file at the path, whatever is in it. Fails with ENOENT if there is none.
    static SegmentFile at(const std::string& name, const std::string& path, int access);

    // The file of that name, or a new and empty one, as the options allow. It is of the right
    // owner, and is empty or a segment.
    static SegmentFile named(const std::string& name, const xmp_segment_options& options);

    // The file that the program has open.
    static SegmentFile behind(int descriptor);

    // Opens a ready segment of any user for reading. Never blocks and never writes.
    static SegmentFile inspect(const std::string& name, const std::string& path);

    // Fails unless the file is empty or a segment, sound or not. Returns how many bytes of the
    // header there are.
    size_t read_magic();

    // False if the file is empty. Fails unless the header is sound.
    bool read_header();

    // Whether it is a ready segment that this library can map.
    bool is_mappable();

    // Takes the set-up lock, which mark().set() gives up. The next three need it.
    void lock();
    UseMark& mark() const { return *mark_; }
    bool mappings_keep_locks() const { return mark_->mappings_keep_locks(); }

    // Makes the segment ready, with all its memory reserved, and creates it if the file is empty.
    void finish(const xmp_segment_options& options, bool by_name);

    // Turns a segment into a new one without emptying the file, which may be sealed or mapped.
    void start_afresh(const xmp_segment_options& options, bool by_name, bool keep_slots);

    // Removes it, having first set its tenancy's state to say so. 0 or an errno value.
    int remove_as_unused();

    // Without mapping the file.
    Word tenancy_state() const;

    // 0 or an errno value.
    int remove() const;

    // The whole segment. It is writable if the file was opened so.
    boost::interprocess::mapped_region map() const;

    // Reserves memory for these bytes of the file. Returns 0 or an errno value.
    int back(uint64_t begin, uint64_t end) const;

    const std::string& name() const { return name_; }
    std::string described() const;
    const Header& header() const { return header_; }
    xmp_segment_options options() const;  // those that it was created with
    bool temporary() const { return (header_.flags & XMP_SEGMENT_TEMPORARY) != 0; }
    const KeptDescriptor& kept() const { return *kept_; }
    int descriptor() const { return kept_->get(); }

    // Whether its path leads to it.
    bool linked() const;

    // Whether the name by which it was opened has been removed, in whichever mount namespace.
    bool is_deleted() const;

private:
    explicit SegmentFile(std::string name) : name_(std::move(name)) {}

    void keep(Descriptor descriptor, const std::string& path);
    bool open_existing(const std::string& path, int access);
    bool create(::mode_t mode);
    void set_mode(const xmp_segment_options& options, bool by_name) const;
    void check_file_system() const;
    struct stat status() const;
    void check_owner(const xmp_segment_options& options) const;
    void check_size() const;
    void reserve() const;
    void zero(uint64_t begin, uint64_t end) const;
    void write(const void* bytes, size_t size, uint64_t offset) const;
    [[noreturn]] void fail_exists() const;

    std::string name_;
    Header header_{};
    std::optional<Header> planned_;  // if this object made the file
    bool made_afresh_ = false;
    ::mode_t mode_ = 0;
    bool writable_ = true;
    bool shared_ = false;  // the program has the same open file description
    std::unique_ptr<KeptDescriptor> kept_;
    std::unique_ptr<UseMark> mark_;
};

}  // namespace xmp::os
