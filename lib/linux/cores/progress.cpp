#include "progress.hpp"

#include "linux/system/procfs.hpp"

namespace xmp::os {

Word Progress::of(uint64_t name_by_pid) {
    const pid_t pid = Witness::pid_in(name_by_pid);
    if (pid == 0 || name_by_pid - static_cast<uint64_t>(pid) != namespace_) {
        return 0;
    }
    Reading& reading = known_[name_by_pid % std::size(known_)];
    if (reading.name != name_by_pid) {
        const uint64_t time = time_used_by(pid);
        // A clock that counts only ticks may miss the time that a death takes.
        reading = {name_by_pid, time % 1000 != 0 ? hash(&time, sizeof time) : 0};
    }
    return reading.hash;
}

}  // namespace xmp::os
