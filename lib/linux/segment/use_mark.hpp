// The locks on a segment's file by which processes know of each other.
//
// A process that has the segment open holds a shared flock() on it: its mark. It takes that under
// the set-up lock on byte 0. So whoever holds the set-up lock can try for the flock() alone, and
// see whether there is any mark.
//
// A mark is *firm* if the program cannot take it away by closing or unlocking a descriptor. A
// mapping then holds it. Otherwise a descriptor must do.
#pragma once

#include <memory>
#include <optional>
#include <string>

#include "linux/system/byte_lock.hpp"
#include "linux/system/descriptor.hpp"

namespace xmp::os {

// A random byte far past the end of any file, for a lock that names its holder.
constexpr uint64_t far_byte(uint64_t name) {
    return (uint64_t{1} << 62) + name / 2 % (uint64_t{1} << 61);
}

// Waits a second at most for a program's own lock to leave byte 0, and then fails with EBUSY.
// `what` names the file.
void await_own_locks(int file, const std::string& what);

class UseMark {
public:
    // `shared` says that the program has the same open file description.
    UseMark(const KeptDescriptor& kept, bool shared, std::string what);

    // Takes the set-up lock, and looks for marks.
    void lock();

    // Whether there was none. That is never known through a shared description.
    bool saw_none() const { return saw_none_; }

    // Whether a mapping keeps a description's locks alive on this file system. Until lock() has
    // tried it, this goes by the file system's kind.
    bool mappings_keep_locks() const { return mappings_keep_locks_; }
    bool is_firm() const { return mappings_keep_locks_ && !shared_; }

    // Sets the mark, which a forked child inherits, and gives up the set-up lock.
    void set();

    // Sets it again if the program has closed the descriptor that held it. That waits for
    // a process that is ending the segment.
    void renew() const;

    // The process no longer counts as a user, though it may still have the file mapped.
    void clear();

    // For a tool that only reads. It never blocks.
    static bool is_any_on(int file);

private:
    const KeptDescriptor& kept_;
    bool shared_;
    std::string what_;
    bool mappings_keep_locks_;
    bool saw_none_ = false;
    std::optional<ByteLock> lock_;
    Descriptor own_;  // a description for the flock(), until it is set
    Pin pinned_;
    std::optional<KeptDescriptor> unpinned_;
};

}  // namespace xmp::os
