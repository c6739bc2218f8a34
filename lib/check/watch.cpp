#include "watch.hpp"

#include <pthread.h>
#include <unistd.h>

#include <cstdio>
#include <cstdlib>
#include <list>
#include <mutex>
#include <utility>

#include "linux/cores/threads.hpp"
#include "linux/system/error.hpp"

namespace xmp::check {
namespace {

struct Watched {
    const os::OpenSegment* segment;
    size_t opens;
    std::unique_ptr<Checker> checker;  // null if its caches are coherent

    uintptr_t heap() const {
        return reinterpret_cast<uintptr_t>(segment->at<char>(segment->layout.heap));
    }
    size_t size() const { return static_cast<size_t>(segment->header.size); }
};

// The mutex is taken after the library's process-wide one, if both are, and before any segment's
// lock.
struct Process {
    std::mutex mutex;
    std::list<Watched> watched;
    pid_t pid = getpid();  // a vfork() child shares this memory, and must leave it alone
};

// Never destroyed, as threads may outlive main().
Process& process() {
    static auto* const instance = new Process;
    return *instance;
}

// Keeps out a signal handler, or an instrumented operator new, that interrupts the checker.
__thread bool inside __attribute__((tls_model("initial-exec")));

// Runs `body` unseen by the program: errno is kept, and the thread cannot be cancelled.
template <class Body>
void unseen(Body body) {
    if (std::exchange(inside, true)) {
        return;
    }
    const int error = errno;
    int cancel_state = 0;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    try {
        body();
    } catch (const std::exception& failure) {
        give_up(failure.what());
    }
    pthread_setcancelstate(cancel_state, nullptr);
    errno = error;
    inside = false;
}

template <class Body>
void exclusively(Body body) {
    unseen([&] {
        const std::scoped_lock lock(process().mutex);
        body();
    });
}

template <class Action>
void with_checker(const Watched& entry, Action act) {
    if (entry.checker) {
        const std::scoped_lock lock(entry.checker->order());
        act(*entry.checker);
    }
}

// Calls `act(entry, offset)` if the address is in an open segment.
template <class Action>
void at_address(const void* address, Action act) {
    for (const Watched& entry : process().watched) {
        const size_t offset = reinterpret_cast<uintptr_t>(address) - entry.heap();
        if (offset < entry.size()) {
            act(entry, offset);
        }
    }
}

void note_bounds() {
    uintptr_t low = UINTPTR_MAX;
    uintptr_t high = 0;
    for (const Watched& entry : process().watched) {
        if (entry.checker) {
            low = std::min(low, entry.heap());
            high = std::max(high, entry.heap() + entry.size());
        }
    }
    lowest = low;
    highest = high;
}

// To end while holding a mutex is to die, which the next owner is told of.
void end(Checker& checker, const void* return_address) {
    if (!checker.order().holds_mutex()) {
        checker.release(Release::exit, stack_from(return_address));
    }
    checker.order().end();
}

void before_fork() {
    inside = true;
    process().mutex.lock();
    for (const Watched& entry : process().watched) {
        with_checker(entry, [](Checker& checker) { checker.order().before_fork(); });
    }
}

void after_fork() {
    process().mutex.unlock();
    inside = false;
}

void after_fork_in_child() {
    after_fork();
    process().pid = getpid();
    exclusively([] {
        for (const Watched& entry : process().watched) {
            if (entry.checker) {
                entry.checker->order().disown();
            }
            with_checker(entry, [](Checker& checker) { checker.start(/*forked=*/true); });
        }
    });
}

void at_exit(int status, void* /*unused*/) {
    if (const int changed = exiting(status, nullptr); changed != status) {
        std::fflush(nullptr);
        _exit(changed);
    }
}

// Runs before the program does, so at_exit() runs after all of the program's handlers.
[[gnu::constructor]] void start() {
    start_reporting();
    process();
    if (pthread_atfork(before_fork, after_fork, after_fork_in_child) != 0 ||
        on_exit(at_exit, nullptr) != 0) {
        give_up("the process is out of memory");
    }
}

}  // namespace

std::atomic<uintptr_t> lowest{UINTPTR_MAX};
std::atomic<uintptr_t> highest{0};
std::atomic<bool> instrumented{false};

void opened(const os::OpenSegment& open) {
    exclusively([&] {
        const auto* segment = &open;
        auto& watched = process().watched;
        if (auto it = std::ranges::find(watched, segment, &Watched::segment); it != watched.end()) {
            ++it->opens;
            return;
        }
        watched.push_back(
            {segment, 1, segment->cache ? std::make_unique<Checker>(*segment) : nullptr});
        with_checker(watched.back(), [](Checker& checker) { checker.start(/*forked=*/false); });
        note_bounds();
    });
}

void closing(const xmp_segment* handle, const void* return_address) {
    exclusively([&] {
        auto& watched = process().watched;
        const auto it = std::ranges::find(watched, handle, &Watched::segment);
        if (it != watched.end() && --it->opens == 0) {
            with_checker(*it, [&](Checker& checker) { end(checker, return_address); });
            watched.erase(it);
            note_bounds();
        }
    });
}

void named(const void* data, size_t size, const char* name) {
    exclusively([&] {
        at_address(data, [&](const Watched& entry, size_t offset) {
            with_checker(entry, [&](Checker& checker) { checker.name(offset, size, name); });
        });
    });
}

int exiting(int status, const void* return_address) {
    if (process().pid == getpid()) {
        on_each([&](Checker& checker) { end(checker, return_address); });
    }
    return exit_status(status);
}

Order::Key key_of(const void* object) {
    // Outside any segment, only its place in its page is the same in every process.
    Order::Key key = reinterpret_cast<uintptr_t>(object) % os::Layout::page;
    exclusively([&] {
        at_address(object, [&](const Watched& entry, size_t offset) {
            key = (uint64_t{entry.segment->header.key} << 32) + offset;
        });
    });
    return key;
}

void on_each(const std::function<void(Checker&)>& act) {
    if (highest == 0) {
        return;
    }
    exclusively([&] {
        for (const Watched& entry : process().watched) {
            with_checker(entry, act);
        }
    });
}

void on_range_if_checked(Operation operation, const void* address, size_t size,
                         const void* return_address) {
    unseen([&] {
        os::LocalCore* core = os::threads::core_by_address(address);
        if (core == nullptr) {
            return;
        }
        os::threads::offer_id(*core);
        const auto id = static_cast<int16_t>(core->segment->cores.id_of(core->identity));
        const Caller caller{core->identity != 0 ? id : int16_t{-1}, stack_from(return_address)};
        const std::scoped_lock lock(process().mutex);
        at_address(address, [&](const Watched& entry, size_t offset) {
            with_checker(entry, [&](Checker& checker) {
                (checker.*operation)(offset, std::min(size, entry.size() - offset), caller);
            });
        });
    });
}

}  // namespace xmp::check
