#include "process.hpp"

#include "fork.hpp"
#include "linux/system/callers.hpp"
#include "linux/system/error.hpp"
#include "threads.hpp"

namespace xmp::os {
namespace {

void at_exit() {
    if (simulating) {
        const Locked locked;
        process().write_all_through();
    }
}

// Before the program can register fork handlers of its own. Those then run outside ours, and may
// call the library.
[[gnu::constructor(101)]] void at_load() {
    catching([] {
        process();
        return 0;
    });
}

}  // namespace

std::atomic<bool> simulating{false};

Process& process() {
    static Process* const instance = [] {
        auto made = std::make_unique<Process>();
        int error = pthread_key_create(&made->thread_end.emplace(), threads::at_end);
        error = error != 0 ? error : forks::watch();
        if (error != 0 || std::atexit(at_exit) != 0) {
            fail_system(error != 0 ? error : ENOMEM, "cannot register libxmp's thread handlers");
        }
        return made.release();
    }();
    return *instance;
}

void Process::watch_exit(Opened& entry) {
    // A handler cannot be taken back, so a program that opens segments without end gets no more.
    constexpr unsigned most = 10'000;
    if (!std::exchange(entry.used, true) && exit_watches < most) {
        ++exit_watches;
        std::atexit([] {
            const bool unloading = is_inside_unloading();
            const Locked locked;
            process().exiting |= !unloading;
        });
    }
}

Opened& Process::entry_of(const xmp_segment* handle) {
    require_pointer(handle, "the segment");
    Opened* entry = find([&](const OpenSegment& open) { return &open == handle; });
    if (entry == nullptr) {
        fail_not_open();
    }
    return *entry;
}

Locked::Locked() : lock_(process().mutex) {
    forks::notice();
}

void fail_not_open() {
    fail(EINVAL, "the segment handle is not one that this process has open");
}

}  // namespace xmp::os
