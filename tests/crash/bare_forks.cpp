// Children made without the fork handlers.
#include <sys/wait.h>

#include <thread>

#include "peers.hpp"

using namespace test;

TEST_SUITE_BEGIN("bare-forks");

namespace {

pid_t bare_clone() {
    return static_cast<pid_t>(syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0));
}

// Runs `body` in a child of each kind, and requires that it exits with 0. For children.
void in_bare_children(const std::function<void()>& body) {
    for (const auto make : {+_Fork, +[]() noexcept { return bare_clone(); }}) {
        const pid_t child = make();
        if (child == 0) {
            alarm(60);
            body();
            _exit(0);
        }
        int status = -1;
        MUST(waitpid(child, &status, 0) == child && status == 0);
    }
}

}  // namespace

TEST_CASE("such a child has neither its parent's id, nor its mutex, nor its membership") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    xmp_barrier* barrier = segment.barrier(1);
    CHECK(in_child([&] {
              const int id = xmp_core_id(segment.get());
              MUST_EQ(xmp_barrier_join(barrier) + xmp_mutex_lock(mutex), 0);
              in_bare_children([&] { MUST_EQ(xmp_mutex_unlock(mutex), EPERM); });
              in_bare_children([&] { MUST_EQ(xmp_mutex_lock_for(mutex, 0), ETIMEDOUT); });
              in_bare_children([&] { MUST_EQ(xmp_barrier_leave(barrier), EPERM); });
              in_bare_children([&] { MUST(xmp_core_id(segment.get()) > id); });
              MUST_EQ(xmp_barrier_leave(barrier) + xmp_mutex_unlock(mutex), 0);
          }) == 0);
}

TEST_CASE("it cannot give its parent's identity away, by closing, ending or forking again") {
    const Segment segment;
    xmp_mutex* mutex = segment.mutex();
    xmp_barrier* barrier = segment.barrier(1);
    CHECK(in_child([&] {
              MUST_EQ(xmp_barrier_join(barrier) + xmp_mutex_lock(mutex), 0);
              in_bare_children([&] { MUST_EQ(xmp_segment_close(segment.get()), 0); });
              in_bare_children([] { std::exit(0); });
              in_bare_children(
                  [&] { in_bare_children([&] { MUST_EQ(xmp_mutex_unlock(mutex), EPERM); }); });
              // Another thread is the first to notice the fork.
              in_bare_children([&] {
                  std::thread([&] { MUST_EQ(xmp_mutex_trylock(mutex), EBUSY); }).join();
                  MUST_EQ(xmp_mutex_unlock(mutex), EPERM);
              });
              MUST_EQ(xmp_mutex_owner(mutex), xmp_core_id(segment.get()));
              MUST_EQ(xmp_barrier_leave(barrier), 0);
          }) == 0);
}

TEST_CASE("its own death is noticed, and its parent's afterwards") {
    const Segment segment;
    xmp_mutex* mutex = segment.mutex();
    Process parent = having_called([&] {
        MUST_EQ(xmp_mutex_lock(segment.mutex("parent's")), 0);
        in_bare_children([&] {
            const int result = xmp_mutex_lock(mutex);
            MUST(result == 0 || result == EOWNERDEAD);
        });
        return xmp_mutex_lock(mutex) - EOWNERDEAD;
    });
    parent.kill();
    CHECK(xmp_mutex_trylock(segment.mutex("parent's")) == EOWNERDEAD);
}

TEST_CASE("the kernel reports such a child's death, so that no second witness is needed") {
    const Segment first;
    const Segment other;
    xmp_mutex* mutex = first.mutex();
    CHECK(in_child([&] {
              MUST(xmp_core_id(first.get()) >= 0);
              in_bare_children([&] {
                  MUST(xmp_core_id(other.get()) >= 0);
                  MUST(xmp_mutex_trylock(mutex) != EBUSY);
                  MUST_EQ(xmp_segment_close(other.get()), 0);
              });
          }) == 0);
    const xmp::os::OpenSegment inside = inspect(first);
    const auto* state = reinterpret_cast<const xmp::core::MutexState*>(mutex);
    CHECK((inside.cores.slot_of(state->word)->life.futex & FUTEX_OWNER_DIED) != 0);
}

TEST_SUITE_END();
