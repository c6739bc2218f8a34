// A pool of two licences. A process is killed holding both, and they come back.
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <iostream>
#include <xmp/xmp.hpp>

int main() {
    xmp::segment::options options;
    options.flags = XMP_SEGMENT_TEMPORARY;
    xmp::segment segment("semaphore-example-" + std::to_string(getpid()), options);
    xmp::semaphore& licences = segment.semaphore("licences", 2, XMP_SEMAPHORE_UNDO);

    if (fork() == 0) {
        licences.acquire();
        licences.acquire();
        raise(SIGKILL);
    }
    wait(nullptr);

    licences.acquire();
    std::cout << "took one licence, and " << licences.value() << " is left\n";
    licences.release();
}
