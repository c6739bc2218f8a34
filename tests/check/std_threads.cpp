// A driver whose device is a std::thread. The argument names the cache call to leave out, and a
// comment with that name marks each line of the report.
#include <unistd.h>

#include <condition_variable>
#include <mutex>
#include <string>
#include <thread>

#include <xmp/xmp.h>

int main(int argc, char** argv) {
    const std::string mutant = argc > 1 ? argv[1] : "";
    const std::string name = "xmp-check-threads-" + std::to_string(getpid());
    xmp_segment* segment = nullptr;
    void* ram = nullptr;
    if (xmp_segment_open(&segment, name.c_str(), nullptr) != 0 ||
        xmp_segment_unlink(name.c_str()) != 0 || xmp_segment_data(segment, "ram", 4, &ram) != 0) {
        return 1;
    }
    volatile int& cached = *static_cast<int*>(ram);
    volatile int& uncached = *static_cast<int*>(xmp_cache_bypass(ram));
    const auto unless = [&](const char* left_out, void (*call)(const void*, size_t)) {
        call(ram, mutant == left_out ? 0 : sizeof(int));
    };

    cached = 1;  // started
    unless("started", xmp_cache_writeback);
    int sum = 0;
    std::thread([&] { sum += uncached; }).join();  // started

    std::thread([&] { uncached = 2; }).join();  // joined
    unless("joined", xmp_cache_invalidate);
    sum += cached;  // joined

    std::mutex mutex;
    std::condition_variable changed;
    bool done = false;
    std::unique_lock lock(mutex);
    std::thread device([&] {
        const std::scoped_lock held(mutex);
        uncached = 4;  // woken
        done = true;
        changed.notify_one();
    });
    changed.wait(lock, [&] { return done; });
    unless("woken", xmp_cache_invalidate);
    sum += cached;  // woken
    device.join();
    return sum == 7 || !mutant.empty() ? 0 : 1;
}
