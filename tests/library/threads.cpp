// Threads as cores: their ids, and life with fork, signals, cancellation and sandboxes.
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <latch>
#include <set>

#include "fixtures.hpp"

using namespace test;

namespace {

// From now on, any system call of this thread but exit_group kills the process.
void forbid_system_calls() {
    sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_exit_group, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
    };
    const sock_fprog program{std::size(rules), rules};
    MUST_EQ(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
    MUST_EQ(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &program), 0);
}

std::atomic<int> signals_seen{0};

xmp_segment_options with_cores(const Machine& machine, uint32_t max_cores) {
    xmp_segment_options options = machine.options();
    options.max_cores = max_cores;
    return options;
}

}  // namespace

TEST_SUITE_BEGIN("threads");

TEST_CASE("many threads in many processes count exactly") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    auto* total = segment.data<int>();
    CHECK(failures_among(4, [&](int) { in_threads(6, [&](int) { add(mutex, total, 1000); }); }) ==
          0);
    CHECK(fresh(total) == 4 * 6 * 1000);
}

TEST_CASE("each living thread has an id of its own, and one too many is refused until one ends") {
    const Segment segment(with_cores(each_machine(), 5));
    xmp_mutex* mutex = segment.mutex();
    CHECK(in_child([&] {
              int ids[4];
              std::latch seated(4);
              std::latch dismissed(1);
              std::jthread crowd(in_threads, 4, [&](int index) {
                  ids[index] = xmp_core_id(segment.get());
                  seated.count_down();
                  dismissed.wait();
                  MUST_EQ(xmp_core_id(segment.get()), ids[index]);
              });
              seated.wait();
              const std::set<int> distinct(ids, ids + 4);
              MUST(distinct.size() == 4 && *distinct.begin() >= 0 && *distinct.rbegin() < 5);

              MUST_EQ(xmp_core_id(segment.get()), -1);
              MUST_EQ(xmp_mutex_lock(mutex), EAGAIN);
              MUST(last_error_says("all 5 cores"));
              MUST(segment.mutex() == mutex);  // finding needs no id
              dismissed.count_down();
              crowd.join();
              MUST_EQ(xmp_mutex_lock(mutex), 0);
          }) == 0);
}

TEST_CASE("threads come and go without end in a segment with just enough cores") {
    const Segment segment(with_cores(each_machine(), 1 + 2 * 3));
    xmp_mutex* mutex = segment.mutex();
    auto* total = segment.data<int>();
    CHECK(failures_among(2, [&](int) {
              in_threads(3, [&](int) {
                  for (int round = 0; round < 150; ++round) {
                      in_threads(1, [&](int) { add(mutex, total, 2); });
                  }
              });
          }) == 0);
    CHECK(fresh(total) == 2 * 3 * 150 * 2);
}

TEST_CASE("a thread that inherits an id does not inherit its mutex") {
    const Segment segment(with_cores(each_machine(), 2));
    xmp_mutex* mutex = segment.mutex();
    CHECK(in_child([&] {
              in_threads(1, [&](int) { MUST_EQ(xmp_mutex_lock(mutex), 0); });
              MUST_EQ(xmp_mutex_unlock(mutex), EPERM);
              MUST_EQ(xmp_mutex_lock(mutex), EOWNERDEAD);
          }) == 0);
}

TEST_CASE("a thread-local object may unlock as its thread ends") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    CHECK(in_child([&] {
              in_threads(1, [&](int) {
                  thread_local const std::unique_ptr<xmp_mutex, int (*)(xmp_mutex*)> held(
                      mutex, xmp_mutex_unlock);
                  MUST_EQ(xmp_mutex_lock(mutex), 0);
              });
              MUST_EQ(xmp_mutex_lock(mutex), 0);
          }) == 0);
}

TEST_CASE(
    "a thread outlives the close of a segment that it used, and uses it again when reopened") {
    const Segment segment(each_machine());
    CHECK(in_child([&] {
              xmp_mutex* mutex = segment.mutex();
              std::latch used(1);
              std::latch reopened(1);
              const std::jthread user([&] {
                  MUST_EQ(xmp_mutex_lock(mutex), 0);
                  used.count_down();
                  reopened.wait();
                  MUST_EQ(xmp_mutex_lock(mutex), EOWNERDEAD);
              });
              used.wait();
              xmp_segment* again = nullptr;
              MUST_EQ(xmp_segment_close(segment.get()), 0);
              MUST_EQ(xmp_segment_open(&again, segment.name().c_str(), nullptr), 0);
              MUST_EQ(xmp_segment_mutex(again, "mutex", &mutex), 0);
              reopened.count_down();
          }) == 0);
}

TEST_CASE("a thread that uses segments in turn is its own core in each, until one is closed") {
    struct Objects {
        xmp_mutex mutexes[2];
        xmp_cond cond;
    };
    const Mapped<Objects> shared;
    const Segment kept;
    const Name name;
    // Gives the thread another id in this segment than in the other.
    const Process earlier = having_called([&] { return xmp_core_id(kept.get()); });
    CHECK(in_child([&] {
              xmp_segment* segments[2] = {kept.get(), nullptr};
              MUST_EQ(xmp_segment_open(&segments[1], name.c_str(), nullptr), 0);
              MUST_EQ(xmp_cond_init(&shared->cond, segments[1]), 0);
              for (int turn = 0; turn < 6; ++turn) {
                  xmp_mutex* mutex = &shared->mutexes[turn % 2];
                  MUST(turn >= 2 || xmp_mutex_init(mutex, segments[turn]) == 0);
                  MUST_EQ(xmp_mutex_lock(mutex), 0);
                  MUST_EQ(xmp_mutex_owner(mutex), 1 - turn % 2);
                  MUST_EQ(xmp_cond_signal(&shared->cond), 0);
                  MUST_EQ(xmp_mutex_unlock(mutex), 0);
              }
              std::thread([&] { MUST_EQ(xmp_segment_close(segments[1]), 0); }).join();
              MUST_EQ(xmp_cond_signal(&shared->cond), EINVAL);
              MUST_EQ(xmp_mutex_lock(&shared->mutexes[1]), EINVAL);
              MUST_EQ(xmp_mutex_lock(&shared->mutexes[0]), 0);
          }) == 0);
}

TEST_CASE("the child of a fork is a new core, with no mutex and no membership") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    xmp_barrier* barrier = segment.barrier(1);
    REQUIRE(xmp_mutex_trylock(mutex) == 0);
    REQUIRE(xmp_barrier_join(barrier) == 0);
    const int parent = xmp_core_id(segment.get());
    CHECK(in_child([&] {
              MUST_EQ(xmp_mutex_unlock(mutex), EPERM);
              MUST_EQ(xmp_mutex_lock_for(mutex, 0), ETIMEDOUT);
              MUST_EQ(xmp_barrier_leave(barrier), EPERM);
              MUST(xmp_core_id(segment.get()) != parent);
              MUST_EQ(xmp_segment_close(segment.get()), 0);
          }) == 0);
    CHECK(xmp_mutex_unlock(mutex) == 0);
    CHECK(xmp_barrier_leave(barrier) == 0);
}

// A sanitizer's own locks do not survive a fork among threads.
TEST_CASE("a fork while another thread is inside the library gives a child that works" *
          doctest::skip(SANITIZED)) {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    auto* total = segment.data<int>();
    CHECK(in_child([&] {
              const std::jthread busy([&](const std::stop_token& stop) {
                  while (!stop.stop_requested()) {
                      xmp_segment* again = nullptr;
                      MUST_EQ(xmp_segment_open(&again, segment.name().c_str(), nullptr), 0);
                      MUST_EQ(xmp_mutex_lock(mutex), 0);
                      MUST_EQ(xmp_mutex_unlock(mutex), 0);
                      MUST_EQ(xmp_segment_close(again), 0);
                  }
              });
              for (int round = 0; round < 20; ++round) {
                  MUST_EQ(in_child([&] { add(mutex, total, 1); }), 0);
              }
          }) == 0);
    CHECK(fresh(total) == 20);
}

TEST_CASE("signals neither end a wait, nor shorten it, nor keep it from ending") {
    const Segment segment(each_machine());
    xmp_mutex* held = segment.mutex("held");
    xmp_mutex* mutex = segment.mutex();
    xmp_barrier* barrier = segment.barrier(2);
    xmp_cond* cond = segment.cond();
    Holder holder(segment, held);
    Process waiter([&](Channel& parent) {
        constexpr uint64_t ns = 10 * millisecond;
        start_signal_storm([](int) { ++signals_seen; });
        const Segment created_in_the_storm;
        MUST_EQ(xmp_mutex_lock(mutex), 0);
        MUST(nanoseconds_in([&] {
                 MUST_EQ(xmp_mutex_lock_for(held, ns), ETIMEDOUT);
                 MUST_EQ(xmp_barrier_wait_for(barrier, ns), ETIMEDOUT);
                 MUST_EQ(xmp_cond_wait_for(cond, mutex, ns), ETIMEDOUT);
             }) >= 3 * ns);
        MUST(signals_seen > 0);
        parent.send();
        MUST_EQ(xmp_mutex_lock(held), 0);
    });
    waiter.receive();
    waiter.await_sleep();
    holder.release();
    CHECK(waiter.join() == 0);
}

TEST_CASE("no call is a cancellation point, or changes errno") {
    const Segment segment(each_machine());
    const Holder holder(segment, segment.mutex());
    const Name name;
    CHECK(in_child([&] {
              bool finished = false;
              in_threads(1, [&](int) {
                  pthread_cancel(pthread_self());
                  errno = EDOM;
                  xmp_segment* other = nullptr;
                  MUST_EQ(xmp_segment_open(&other, name.c_str(), nullptr), 0);
                  MUST_EQ(xmp_mutex_lock_for(segment.mutex(), 2 * millisecond), ETIMEDOUT);
                  MUST_EQ(xmp_barrier_wait_for(segment.barrier(2), 2 * millisecond), ETIMEDOUT);
                  MUST_EQ(xmp_segment_unlink(name.c_str()), 0);
                  MUST_EQ(xmp_segment_close(other), 0);
                  MUST_EQ(errno, EDOM);
                  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, nullptr);
                  finished = true;
              });
              MUST(finished);
          }) == 0);
}

TEST_CASE("each thread has its own last error, which success leaves alone") {
    const Segment segment;
    CHECK(in_child([&] {
              MUST_EQ(xmp_mutex_unlock(segment.mutex()), EPERM);
              in_threads(1, [&](int) {
                  MUST(*xmp_last_error() == '\0');
                  MUST_EQ(xmp_mutex_lock(nullptr), EINVAL);
              });
              MUST_EQ(xmp_mutex_lock(segment.mutex()), 0);
              MUST(last_error_says("does not hold"));
          }) == 0);
}

TEST_CASE("with nobody to wait for or to wake, no call enters the kernel") {
    for (const Machine& machine : {native, s32c1i}) {
        const Segment segment(machine);
        const Segment other(machine);
        CHECK(in_child([&] {
                  xmp_mutex* mutex = segment.mutex();
                  xmp_mutex* elsewhere = other.mutex();
                  xmp_cond* cond = segment.cond();
                  xmp_barrier* barrier = segment.barrier(1);
                  auto* total = segment.data<int>();
                  forbid_system_calls();
                  add(mutex, total, 100);
                  add(elsewhere, total, 100);
                  MUST_EQ(xmp_mutex_trylock(mutex), 0);
                  MUST_EQ(xmp_mutex_owner(mutex), xmp_core_id(segment.get()));
                  MUST_EQ(xmp_cond_signal(cond), 0);
                  MUST_EQ(xmp_cond_broadcast(cond), 0);
                  MUST_EQ(xmp_mutex_unlock(mutex), 0);
                  MUST_EQ(xmp_barrier_wait(barrier), XMP_BARRIER_SERIAL);
                  syscall(SYS_exit_group, 0);
              }) == 0);
    }
    CHECK(in_child([] {
              forbid_system_calls();
              getppid();
              syscall(SYS_exit_group, 0);
          }) == 128 + SIGSYS);
}
