// Transactions are silent, even across a death. With an argument one change has no save, so that
// nothing writes it back, and the report must name its line.
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <string>

#include <xmp/xmp.hpp>

int main(int argc, char** /*argv*/) {
    const std::string name = "xmp-check-" + std::to_string(getpid());
    xmp::segment segment(name);
    xmp::segment::unlink(name);
    const xmp::transactional<int> count(segment, "count");
    const xmp::map<int, long> squares(segment, "squares", XMP_ARENA_SIZE_MIN);
    const xmp::arena plain(segment, "plain", XMP_ARENA_SIZE_MIN);

    const bool child = fork() == 0;
    alarm(30);
    for (int round = 0; round < 50; ++round) {
        const int number = count.update([](int& it) { return it++; });
        squares.put(number % 20, long{number} * number);
        squares.erase(number % 7);
        squares.for_each([](int, long square) { return square; });
    }
    if (child) {
        plain.update([&](xmp::transaction& change) {
            if (argc > 1) {
                const_cast<int&>(change.root<int>()) = 1;  // the store
            }
        });
        count.update([](int& it) { it = -1, raise(SIGKILL); });
    }
    wait(nullptr);
    return count.load() - 100 + plain.begin_read().root<int>();
}
