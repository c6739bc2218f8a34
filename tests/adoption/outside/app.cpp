// A user's C++17 program, which uses each template so that compilers see it. Usage: app SEGMENT
#include <xmp/xmp.hpp>

#include <cstdio>

template class xmp::guarded<int>;

int main(int argc, char** argv) {
    xmp::segment segment(argc == 2 ? argv[1] : "");
    xmp::segment::unlink(argv[1]);
    const auto now = std::chrono::steady_clock::now();
    xmp::condition& changed = segment.condition("changed");

    std::unique_lock lock(segment.mutex("mutex"), now);
    changed.wait(lock, [] { return true; });
    changed.wait_until(lock, now);
    changed.wait_until(lock, now, [] { return false; });
    xmp::barrier(segment, "barrier", 1).arrive_and_wait_until(now);

    const xmp::guarded<int> count(segment, "count", [](int& torn) { torn = 0; });
    auto held = count.try_lock_for(std::chrono::seconds(1)).value();
    held.wait(changed, [](int value) { return value == 0; });
    held.wait_until(changed, now, [](int) { return false; });
    std::printf("counted %d\n", ++*held);
}
