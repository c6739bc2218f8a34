// A signal handler posts a plain semaphore, whatever it has interrupted.
#include <fcntl.h>

#include <atomic>

#include "fixtures.hpp"

using namespace test;

TEST_SUITE_BEGIN("signal-handlers");

namespace {

xmp_semaphore* posted = nullptr;
std::atomic<int> posts = 0;

void post(int /*signal*/) {
    const int saved = errno;
    MUST(xmp_semaphore_post(posted) == 0 && errno == saved);
    ++posts;
}

}  // namespace

TEST_CASE("it interrupts an open, in a thread that has never used the semaphore's segment") {
    const Segment segment(each_machine());
    posted = segment.semaphore(0);
    const Process waiter = asleep_in([] { return xmp_semaphore_wait(posted); });
    const Name name;
    const Process creator = having_called(
        [&] { return lockf(open(name.path().c_str(), O_RDWR | O_CREAT, 0600), F_LOCK, 1); });
    const Process opener([&](Channel&) {
        signal(SIGUSR1, post);
        xmp_segment* other = nullptr;
        xmp_segment_open(&other, name.c_str(), nullptr);
    });
    opener.await_sleep("setlk");
    kill(opener.pid(), SIGUSR1);
    CHECK(waiter.receive() == 0);
}

TEST_CASE("it interrupts every kind of call, and each of its posts is taken once") {
    const Machine& machine = each_machine();
    const Segment segment(machine);
    const Segment other(machine);
    const Name name;
    posted = segment.semaphore(0);
    CHECK(in_child([&] {
              start_signal_storm(post);
              int taken = 0;
              while (posts < 2000) {
                  const std::vector<char> memory(100'000);
                  in_threads(1, [&](int) { add(segment.mutex(), segment.data<int>(), 20); });
                  add(other.mutex(), other.data<int>(), 20);
                  xmp_segment* passing = nullptr;
                  MUST_EQ(xmp_segment_open(&passing, name.c_str(), nullptr), 0);
                  MUST(xmp_core_id(passing) >= 0 && xmp_segment_close(passing) == 0);
                  MUST_EQ(xmp_semaphore_wait(posted), 0);
                  ++taken;
              }
              signal(SIGALRM, SIG_IGN);
              MUST_EQ(taken + xmp_semaphore_value(posted), posts);
          }) == 0);
}

TEST_SUITE_END();
