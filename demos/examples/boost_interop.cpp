// An xmp::mutex inside Boost's managed shared memory, locked with Boost's scoped_lock. Unlike
// Boost's own mutex, it survives its owner.
#include <sys/wait.h>
#include <unistd.h>

#include <boost/interprocess/managed_shared_memory.hpp>
#include <boost/interprocess/sync/scoped_lock.hpp>
#include <iostream>

#include <xmp/xmp.hpp>

namespace ipc = boost::interprocess;

namespace {

struct Counter {
    explicit Counter(xmp::segment& home) : mutex(home) {}
    xmp::mutex mutex;
    long value = 0;
};

// Boost's construct() does not align to a cache line, so the name goes to a pointer.
using Link = ipc::offset_ptr<Counter>;

void count(ipc::managed_shared_memory& memory) {
    Counter& counter = **memory.find<Link>("counter").first;
    for (int i = 0; i < 10'000; ++i) {
        const ipc::scoped_lock<xmp::mutex> lock(counter.mutex);
        ++counter.value;
    }
}

}  // namespace

int main() {
    // The segment holds no object here. It is how the processes learn of each other's deaths.
    const std::string name = "example-boost-" + std::to_string(getpid());
    xmp::segment cores(name + "-cores");
    ipc::managed_shared_memory memory(ipc::create_only, name.c_str(), 65536);
    xmp::segment::unlink(name + "-cores");
    ipc::shared_memory_object::remove(name.c_str());

    auto* counter = new (memory.allocate_aligned(sizeof(Counter), alignof(Counter))) Counter(cores);
    memory.construct<Link>("counter")(counter);

    const bool in_child = fork() == 0;
    count(memory);
    if (in_child) {
        return 0;
    }
    wait(nullptr);

    if (fork() == 0) {
        counter->mutex.lock();
        _exit(1);
    }
    wait(nullptr);
    counter->mutex.lock([] { std::cout << "an owner died\n"; });
    const ipc::scoped_lock<xmp::mutex> lock(counter->mutex, ipc::accept_ownership);
    std::cout << "counted " << counter->value << '\n';
}
