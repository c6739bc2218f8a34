// guarded<T> is silent. With an argument the processes use a bare lock instead, and the report must
// name this file rather than the headers that make the calls.
#include <sys/wait.h>
#include <unistd.h>

#include <mutex>
#include <string>

#include <xmp/xmp.hpp>

int main(int argc, char** /*argv*/) {
    const std::string name = "xmp-check-" + std::to_string(getpid());
    xmp::segment segment(name);
    xmp::segment::unlink(name);
    const xmp::guarded<int> turn(segment, "turn");
    xmp::condition& changed = segment.condition("changed");
    xmp::mutex& mutex = segment.mutex("mutex");
    int& bare = segment.data<int>("bare");

    const int me = fork() == 0 ? 1 : 0;
    alarm(30);
    for (int round = 0; round < 50; ++round) {
        auto held = turn.lock();
        held.wait(changed, [&](int now) { return now % 2 == me; });
        ++*held;
        held.notify_one(changed);
    }
    if (argc > 1) {
        mutex.lock();
        bare = 1;
        mutex.unlock();  // the release
    }
    wait(nullptr);
}
