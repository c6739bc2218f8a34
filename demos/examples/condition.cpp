// A process sets the answer and is killed before it can signal. Its waiter still wakes.
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <iostream>
#include <xmp/xmp.hpp>

int main() {
    xmp::segment::options options;
    options.flags = XMP_SEGMENT_TEMPORARY;
    xmp::segment segment("condition-example-" + std::to_string(getpid()), options);
    const xmp::guarded<int> answer(segment, "answer");
    xmp::condition& changed = segment.condition("changed");

    auto held = answer.lock();
    if (fork() == 0) {
        *answer.lock() = 42;  // it gets the mutex once the parent waits
        raise(SIGKILL);
        changed.notify_all();
    }
    held.wait(changed, [](int value) { return value != 0; });
    std::cout << "the answer is " << *held << '\n';
    wait(nullptr);
}
