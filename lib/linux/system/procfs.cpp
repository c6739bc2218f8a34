#include "procfs.hpp"

#include <fcntl.h>
#include <poll.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <charconv>
#include <cinttypes>
#include <csignal>
#include <cstdio>
#include <cstring>
#include <memory>

#include "descriptor.hpp"
#include "quiet.hpp"

namespace xmp::os {
namespace {

// Older headers lack these. They are the same on every architecture but Alpha and MIPS.
constexpr long pidfd_send_signal_call = 424;
constexpr long pidfd_open_call = 434;

// Only a pidfd tells a zombie from a living process.
std::optional<bool> is_zombie(pid_t process) {
    Descriptor handle(static_cast<int>(syscall(pidfd_open_call, process, 0)));
    pollfd end{handle.get(), POLLIN, 0};
    const bool ready = poll(&end, 1, 0) == 1 && (end.revents & POLLIN) != 0;
    // The program may just have closed it, and put a file of its own in its place.
    if (syscall(pidfd_send_signal_call, handle.get(), 0, nullptr, 0) != 0 && errno == EBADF) {
        handle.release();
    }
    return handle ? std::optional(ready) : std::nullopt;
}

}  // namespace

uint32_t pid_namespace() {
    struct stat found {};
    return stat("/proc/thread-self/ns/pid", &found) == 0 ? static_cast<uint32_t>(found.st_ino) : 0;
}

std::optional<bool> has_ended(pid_t process) {
    if (kill(process, 0) != 0 && errno == ESRCH) {
        return true;
    }
    // One thread at a time, or another's pidfd could take the place of this one's. The pid of a
    // parent that forked meanwhile counts as nobody.
    static std::atomic<pid_t> asking{0};
    if (const pid_t self = getpid(); asking.exchange(self) == self) {
        return std::nullopt;
    }
    const std::optional<bool> answer = is_zombie(process);
    asking = 0;
    return answer;
}

uint64_t time_used_by(pid_t process) {
    // As clock_getcpuclockid() makes it, which would take a second system call.
    const auto clock = static_cast<clockid_t>(~static_cast<unsigned>(process) << 3 | 2);
    timespec time{};
    clock_gettime(clock, &time);
    return static_cast<uint64_t>(time.tv_sec) * 1'000'000'000 + static_cast<uint64_t>(time.tv_nsec);
}

bool is_stopped(pid_t thread) {
    const Quiet quiet;
    // With no snprintf(), since a signal handler may come here.
    char text[96];
    char* end = text;
    for (const char* part : {"/proc/", "/task/"}) {
        end = std::to_chars(stpcpy(end, part), std::end(text), thread).ptr;
    }
    stpcpy(end, "/stat");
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
