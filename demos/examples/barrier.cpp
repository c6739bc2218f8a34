// A member of a barrier is killed. Its partner is told, resets the barrier and starts another.
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <iostream>
#include <xmp/xmp.hpp>

void start_worker(xmp::segment& segment, bool doomed) {
    if (fork() == 0) {
        {
            xmp::barrier step(segment, "step", 2);  // joins, and leaves at the end of the block
            if (doomed) {
                raise(SIGKILL);
            }
            step.arrive_and_wait();
        }
        _exit(0);
    }
}

int main() {
    xmp::segment::options options;
    options.flags = XMP_SEGMENT_TEMPORARY;
    xmp::segment segment("barrier-example-" + std::to_string(getpid()), options);
    xmp::barrier step(segment, "step", 2);

    start_worker(segment, true);
    try {
        step.arrive_and_wait();
    } catch (const xmp::owner_died&) {
        std::cout << "a member died\n";
        step.reset();
        start_worker(segment, false);
        step.arrive_and_wait();
        std::cout << "passed with a new worker\n";
    }
    while (wait(nullptr) > 0) {
    }
}
