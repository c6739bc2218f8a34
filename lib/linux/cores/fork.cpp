#include "fork.hpp"

#include "process.hpp"
#include "threads.hpp"

namespace xmp::os::forks {
namespace {

void before_fork() {
    process().mutex.lock();
    process().for_each_cache([](sim::Cache& cache) { cache.before_fork(); });
}

template <bool in_child>
void after_fork() {
    if (in_child) {
        // The slots are the parent's, and the C library has emptied the child's robust list.
        threads::forget_own_cores();
        process().cores.clear();
    }
    process().for_each_cache([](sim::Cache& cache) { cache.after_fork(in_child); });
    process().mutex.unlock();
}

}  // namespace

int watch() {
    return pthread_atfork(before_fork, after_fork<false>, after_fork<true>);
}

}  // namespace xmp::os::forks
