// A process is killed three locks deep. The next owner is told, and holds the mutex just once.
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <iostream>
#include <xmp/xmp.hpp>

void descend(xmp::recursive_mutex& mutex, int levels) {
    const std::scoped_lock held(mutex);
    if (levels > 1) {
        descend(mutex, levels - 1);
    }
    raise(SIGKILL);
}

int main() {
    xmp::segment::options options;
    options.flags = XMP_SEGMENT_TEMPORARY;
    xmp::segment segment("recursive-example-" + std::to_string(getpid()), options);
    xmp::recursive_mutex& mutex = segment.recursive_mutex("tree");

    if (fork() == 0) {
        descend(mutex, 3);
    }
    wait(nullptr);

    mutex.lock([] { std::cout << "the owner died; repair the data here\n"; });
    mutex.unlock();
    std::cout << (mutex.owner() < 0 ? "one unlock has freed it\n" : "it is still held\n");
}
