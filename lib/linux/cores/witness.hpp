// The second witness of death. The kernel walks a robust list through the dying process's own
// memory, so it misses a death if that memory is gone or damaged. This witness needs none of it,
// but costs a system call, and speaks only for whole processes.
//
// A process has two names, and others ask about whichever they can:
//
//   by lock  A random number of 60 bits. The process holds a lock on the byte with that number,
//            far past the end of the file, for exactly as long as its address space lasts. A
//            process that has not seen its lock outlast its descriptor has no such name. Asking
//            needs a descriptor of the file.
//   by pid   Its PID namespace and pid. Only a process in that namespace can ask, and a reused pid
//            or an exec hides the death. It serves where the lock cannot.
//
// Either may fail to see a death. Neither ever reports one that has not happened.
#pragma once

#include <atomic>

#include "linux/segment/segment.hpp"

namespace xmp::os {

class Witness {
public:
    explicit Witness(const Segment& segment) : segment_(segment) {}
    Witness(const Witness&) = delete;
    Witness& operator=(const Witness&) = delete;
    ~Witness();

    // The calling process's names, which it takes if it has none. The process must be locked.
    ProcessNames own_names();

    pid_t own_pid() {
        own_names();
        return pid_;
    }

    // Whether others will learn of the calling process's end. The process must be locked.
    bool is_watching();

    // For a word that has room for only one. Never 0.
    static uint64_t best_of(ProcessNames names);
    static ProcessNames names_in(uint64_t best);

    // Of a process in the caller's namespace; 0 if that is unknown.
    static uint64_t pid_name(pid_t pid);
    static pid_t pid_in(uint64_t name);

    enum class Verdict { running, ended, unknown };
    Verdict ask(ProcessNames names) const;

private:
    uint64_t take_lock();

    const Segment& segment_;
    std::atomic<uint64_t> incarnation_{0};  // to which the rest belongs
    ProcessNames names_{};
    pid_t pid_ = 0;
    Pin lock_;
};

}  // namespace xmp::os
