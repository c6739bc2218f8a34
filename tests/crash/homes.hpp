// The places where people keep a segment's file, and the rights with which they open it.
#pragma once

#include <grp.h>

#include <filesystem>

#include "isolation.hpp"

namespace test {

inline constexpr uid_t nobody = 65534;

inline void drop_rights(uid_t user = nobody) {
    MUST(setgroups(0, nullptr) == 0 && setgid(user) == 0 && setuid(user) == 0);
    prctl(PR_SET_DUMPABLE, 1);  // so that the test can see where it sleeps
    prctl(PR_SET_PDEATHSIG, SIGKILL);
}

// A new directory on the disk, which anybody may use. It goes with all that is in it.
class Directory {
public:
    Directory() {
        REQUIRE(mkdtemp(path_.data()) != nullptr);
        REQUIRE(chmod(path_.c_str(), 0777) == 0);
    }
    Directory(const Directory&) = delete;
    Directory& operator=(const Directory&) = delete;
    ~Directory() { std::filesystem::remove_all(path_); }

    const std::string& path() const { return path_; }

private:
    std::string path_ = "/var/tmp/xmp-test-XXXXXX";
};

// Mounts an overlay at `base`/root, in a namespace of the calling child's own.
inline bool mount_overlay(const std::string& base) {
    if (!mount_tiny(base.c_str(), "16m")) {
        return false;
    }
    for (const char* part : {"/lower", "/upper", "/work", "/root"}) {
        MUST(mkdir((base + part).c_str(), 0) == 0 && chmod((base + part).c_str(), 0777) == 0);
    }
    const std::string layers =
        "lowerdir=" + base + "/lower,upperdir=" + base + "/upper,workdir=" + base + "/work";
    return mount("overlay", (base + "/root").c_str(), "overlay", 0, layers.c_str()) == 0;
}

inline bool can_mount_overlay() {
    const Directory base;
    return in_child([&] { _exit(mount_overlay(base.path()) ? 0 : 1); }) == 0;
}

// A process's use of the segment in a file. For children.
struct Tenant {
    // It takes the descriptor over.
    explicit Tenant(int file, uint32_t flags = 0) { MUST_EQ(open(file, flags), 0); }
    Tenant() = default;

    int open(int file, uint32_t flags) {
        xmp_segment_options options = small(16);
        options.flags = flags;
        const int result = xmp_segment_open_fd(&segment, file, &options);
        close(file);
        if (result == 0) {
            MUST_EQ(xmp_segment_mutex(segment, "mutex", &mutex), 0);
            MUST_EQ(xmp_segment_data(segment, "visits", sizeof(int), &data), 0);
        }
        return result;
    }

    int& visits() const { return *static_cast<int*>(data); }

    xmp_segment* segment = nullptr;
    xmp_mutex* mutex = nullptr;
    void* data = nullptr;
};

// The manual's recipe, for a file that anybody may open.
inline int open_path(const std::string& path) {
    const mode_t mask = umask(0);
    const int file = open(path.c_str(), O_RDWR | O_CREAT, 0666);
    umask(mask);
    MUST(file >= 0);
    return file;
}

// Makes a call in a new process, which then stays alive. For children, as it uses no doctest.
template <class Call>
Process after(int expected, Call call) {
    Process process = caller(call);
    MUST_EQ(process.receive(), expected);
    return process;
}

}  // namespace test
