#include "procfs.hpp"

#include <fcntl.h>
#include <poll.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <cinttypes>
#include <csignal>
#include <cstdio>
#include <cstring>
#include <memory>

#include "descriptor.hpp"
#include "quiet.hpp"

namespace xmp::os {
namespace {

#ifdef SYS_pidfd_open
constexpr long pidfd_call = SYS_pidfd_open;
#else
constexpr long pidfd_call = 434;  // on every architecture but Alpha and MIPS
#endif

}  // namespace

uint32_t pid_namespace() {
    struct stat found {};
    return stat("/proc/thread-self/ns/pid", &found) == 0 ? static_cast<uint32_t>(found.st_ino) : 0;
}

bool has_ended(pid_t process) {
    const Descriptor handle(static_cast<int>(syscall(pidfd_call, process, 0)));
    if (!handle) {
        return kill(process, 0) != 0 && errno == ESRCH;
    }
    pollfd end{handle.get(), POLLIN, 0};
    return poll(&end, 1, 0) == 1 && (end.revents & POLLIN) != 0;
}

bool is_stopped(pid_t thread) {
    const Quiet quiet;
    char text[96];
    std::snprintf(text, sizeof text, "/proc/%d/task/%d/stat", thread, thread);
    const Descriptor file(open(text, O_RDONLY | O_CLOEXEC));
    std::memset(text, 0, sizeof text);
    const char* name_end =
        read(file.get(), text, sizeof text - 3) > 0 ? std::strrchr(text, ')') : nullptr;
    return name_end != nullptr && (name_end[2] == 'T' || name_end[2] == 't');
}

std::string location_of(const void* address) {
    const Quiet quiet;
    const auto close_file = [](FILE* file) { std::fclose(file); };
    const std::unique_ptr<FILE, decltype(close_file)> maps(
        std::fopen("/proc/thread-self/maps", "re"), close_file);
    const uint64_t wanted = reinterpret_cast<uintptr_t>(address);
    char line[512];
    while (maps && std::fgets(line, sizeof line, maps.get()) != nullptr) {
        uint64_t begin = 0;
        uint64_t end = 0;
        uint64_t offset = 0;
        char file[2][24];  // device and inode
        int path = 0;
        if (std::sscanf(line, "%" SCNx64 "-%" SCNx64 " %*3ss %" SCNx64 " %23s %23s %n", &begin,
                        &end, &offset, file[0], file[1], &path) == 5 &&
            wanted >= begin && wanted < end) {
            return std::to_string(offset + wanted - begin) + ' ' + file[0] + ' ' + file[1] +
                   (line + path);
        }
    }
    return "";
}

}  // namespace xmp::os
