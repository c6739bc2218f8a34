// Namespaces for tests that play containers.
#pragma once

#include <sched.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include <csignal>
#include <fstream>

#include "peers.hpp"

namespace test {

inline bool lacking(bool available, const char* what) {
    if (!available) {
        MESSAGE("SKIPPED: this test needs ", std::string(what));
    }
    return !available;
}

// Moves the calling child into new namespaces, under a user namespace if it is not root.
inline bool isolate(int namespaces) {
    if (unshare(namespaces) == 0) {
        return true;
    }
    const uid_t user = geteuid();
    const gid_t group = getegid();
    return unshare(namespaces | CLONE_NEWUSER) == 0 &&
           std::ofstream("/proc/self/setgroups") << "deny" << std::flush &&
           std::ofstream("/proc/self/uid_map") << "0 " << user << " 1" << std::flush &&
           std::ofstream("/proc/self/gid_map") << "0 " << group << " 1" << std::flush;
}

inline bool mount_tiny(const char* directory, const std::string& size = "256k") {
    return isolate(CLONE_NEWNS) && mount("none", "/", nullptr, MS_REC | MS_PRIVATE, nullptr) == 0 &&
           mount("tmpfs", directory, "tmpfs", 0, ("size=" + size).c_str()) == 0;
}

// Runs `body` as process 1 of a new PID namespace, which ends when the Process does.
inline Process contained(const std::function<void(Channel&)>& body) {
    return Process([&](Channel& parent) {
        MUST(isolate(CLONE_NEWPID));
        if (fork() == 0) {
            prctl(PR_SET_PDEATHSIG, SIGKILL);
            MUST_EQ(gettid(), 1);
            body(parent);
            stay_alive();
        }
        wait(nullptr);
    });
}

}  // namespace test
