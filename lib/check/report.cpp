#include "report.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <sstream>

namespace xmp::check {
namespace {

struct Words {
    const char* what;
    const char* fix;
};

// In the order of Mistake.
constexpr Words words[] = {
    {"a store was not written back before its core let others go on",
     "call xmp_cache_writeback() between the two, or use xmp_mutex_unlock_data()"},
    {"a load may miss another core's store, as its line was not invalidated",
     "call xmp_cache_invalidate() after the lock or wait and before the load, or use "
     "xmp_mutex_lock_data()"},
    {"a store to a stale line will undo another core's store when it is written back",
     "call xmp_cache_invalidate() after the lock or wait and before the store, or use "
     "xmp_mutex_lock_data()"},
    {"an invalidate throws away a store that was not written back",
     "call xmp_cache_writeback() before the invalidate, or give the data a line of its own with "
     "XMP_LINE_ALIGNED"},
    {"two cores hold one line dirty, so one write-back overwrites the other",
     "give each core's data a line of its own with XMP_LINE_ALIGNED, or guard the whole line with "
     "xmp_mutex_lock_data()"},
};

// What a process shares with all that it forks. Not in the segment, which may outlive the run.
struct Family {
    pid_t founder;
    std::atomic<bool> failed;
    std::atomic<size_t> printed[4096];  // a hash set
};

Family* family = nullptr;
std::atomic<pid_t> reporter{0};  // so that a child does not inherit its parent's failure
bool halts = false;

bool is_new(const Report& report) {
    const auto [first, second] = std::minmax(report.events[0].where, report.events[1].where);
    const size_t key =
        std::hash<std::string>()(words[static_cast<int>(report.mistake)].what + first + second) | 1;
    for (size_t probe = 0; probe < std::size(family->printed); ++probe) {
        size_t seen = 0;
        auto& entry = family->printed[(key + probe) % std::size(family->printed)];
        if (entry.compare_exchange_strong(seen, key) || seen == key) {
            return seen == 0;
        }
    }
    return true;
}

// In one call, so that the reports of several processes do not mix.
void say(const std::string& text) {
    [[maybe_unused]] const ssize_t written = write(STDERR_FILENO, text.data(), text.size());
}

}  // namespace

void start_reporting() {
    void* page =
        mmap(nullptr, sizeof(Family), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (page == MAP_FAILED) {
        give_up("the process is out of memory");
    }
    family = static_cast<Family*>(page);
    family->founder = getpid();
    const char* halt = secure_getenv("XMP_CHECK_HALT");
    halts = halt != nullptr && std::strcmp(halt, "1") == 0;
    if (halt != nullptr && !halts && *halt != 0 && std::strcmp(halt, "0") != 0) {
        give_up("XMP_CHECK_HALT has an unknown value; use 0 or 1");
    }
}

void print(const Report& report) {
    reporter = getpid();
    family->failed = true;
    if (is_new(report)) {
        const Words& text = words[static_cast<int>(report.mistake)];
        std::ostringstream out;
        const auto label = [&](std::string name) -> std::ostream& {
            name.resize(12, ' ');
            return out << "  " << name;
        };
        out << "xmp-check: " << text.what << '\n';
        label("data") << report.data << '\n';
        for (const Event& event : report.events) {
            label(event.what) << event.where << ", by "
                              << (event.core < 0 ? "a thread"
                                                 : "core " + std::to_string(event.core))
                              << " (pid " << event.pid << ")\n";
        }
        label("fix") << text.fix << '\n';
        say(out.str());
    }
    if (halts) {
        _exit(failure_status);
    }
}

int exit_status(int status) {
    const bool failed = reporter == getpid() || (family->founder == getpid() && family->failed);
    return failed && (status & 0xFF) == 0 ? failure_status : status;
}

void give_up(const char* reason) {
    say(std::string("xmp-check: cannot go on: ") + reason + '\n');
    _exit(failure_status);
}

}  // namespace xmp::check
