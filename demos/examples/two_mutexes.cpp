// Two processes move money in opposite directions. Each names the two mutexes in its own order, and
// std::scoped_lock keeps them from deadlock.
#include <sys/wait.h>
#include <unistd.h>

#include <iostream>

#include <xmp/xmp.hpp>

namespace {

void transfer(xmp::segment& bank, const std::string& from, const std::string& to, long amount) {
    long& source = bank.data<long>(from);
    long& target = bank.data<long>(to);
    const std::scoped_lock both(bank.mutex(from + ".lock"), bank.mutex(to + ".lock"));
    source -= amount;
    target += amount;
}

}  // namespace

int main() {
    const std::string name = "example-bank-" + std::to_string(getpid());
    xmp::segment bank(name);
    xmp::segment::unlink(name);  // a forked child needs no name, and nothing is left behind

    const bool in_child = fork() == 0;
    for (int i = 0; i < 10'000; ++i) {
        if (in_child) {
            transfer(bank, "north", "south", 3);
        } else {
            transfer(bank, "south", "north", 2);
        }
    }
    if (!in_child) {
        wait(nullptr);
        std::cout << "north " << bank.data<long>("north") << ", south " << bank.data<long>("south")
                  << '\n';
    }
}
