#include "fork.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include "linux/system/error.hpp"
#include "process.hpp"
#include "threads.hpp"

namespace xmp::os {
namespace {

uint64_t last_incarnation = incarnation_unit;
std::atomic<uint64_t> until_mapped{incarnation_unit};
std::atomic<pid_t> bare_thread{0};

// The slots are the parent's. A thread's fast path may still look at its old core, which therefore
// stays allocated.
void become_child() {
    for (const auto& [core, owner] : process().cores) {
        core->forbid_fast_paths();
        core->segment.reset();
    }
    process().for_each_cache([](sim::Cache& cache) { cache.renew(); });
    *incarnation_word = last_incarnation += incarnation_unit;
}

void before_fork() {
    process().mutex.lock();
    forks::notice();
    process().for_each_cache([](sim::Cache& cache) { cache.before_fork(); });
}

void after_fork() {
    process().for_each_cache([](sim::Cache& cache) { cache.after_fork(); });
    process().mutex.unlock();
}

void after_fork_in_child() {
    *incarnation_word = 0;  // where the kernel has not wiped it
    become_child();
    threads::forget_own_cores();
    process().cores.clear();
    bare_thread = 0;
    // Now, before the child can close its descriptors or give up its rights.
    catching([] {
        const Quiet quiet;
        for (const Opened& entry : process().opened) {
            entry.segment->file.mark().renew();
            entry.segment->cores.witness().own_names();
        }
        return 0;
    });
    after_fork();
}

}  // namespace

std::atomic<uint64_t>* incarnation_word = &until_mapped;

int forks::watch() {
    void* page = mmap(nullptr, 1, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (page == MAP_FAILED) {
        return errno;
    }
    madvise(page, 1, MADV_WIPEONFORK);  // before Linux 4.14, only the handlers tell of a fork
    incarnation_word = new (page) std::atomic<uint64_t>(last_incarnation);
    return pthread_atfork(before_fork, after_fork, after_fork_in_child);
}

void forks::notice() {
    if (incarnation() == 0) {
        become_child();
        bare_thread = getpid();
    }
}

bool forks::left_thread_bare() {
    return bare_thread != 0 && bare_thread == gettid();
}

}  // namespace xmp::os
