// The C++ layer in programs that are not built around it: static handles and wandering guards.
#include <fcntl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <xmp/xmp.hpp>

#include "fixtures.hpp"

using namespace test;

TEST_SUITE_BEGIN("cpp-lifetimes");

TEST_CASE("exit() destroys a static segment in a barrier's member, and the rest are told") {
    const Segment segment;
    CHECK(in_child([&] {
              MUST_EQ(xmp_segment_close(segment.get()), 0);
              static xmp::segment opened(segment.name().c_str());
              const xmp::barrier step(opened, "barrier", 2);
              in_threads(1, [](int) { std::exit(0); });
          }) == 0);
    CHECK(xmp_barrier_wait_for(segment.barrier(2), 0) == EOWNERDEAD);
}

TEST_CASE("a member that leaves before the exit breaks nothing") {
    const Segment segment;
    CHECK(in_child([&] {
              MUST_EQ(xmp_segment_close(segment.get()), 0);
              static xmp::segment opened(segment.name().c_str());
              static const xmp::barrier step(opened, "barrier", 2);
              std::exit(0);
          }) == 0);
    CHECK(xmp_barrier_wait_for(segment.barrier(2), 0) == ETIMEDOUT);
}

TEST_CASE("a guard that is destroyed on another thread ends the program, and says why") {
    const Segment segment;
    const int log = memfd_create("log", 0);
    CHECK(in_child([&] {
              dup2(log, STDERR_FILENO);
              std::set_terminate([] { _exit(77); });
              xmp::segment opened(segment.name().c_str());
              const xmp::guarded<int> number(opened, "number");
              std::thread([](auto) {}, number.lock()).join();
          }) == 77);
    CHECK(contents("/proc/self/fd/" + std::to_string(log)).find("another thread") !=
          std::string::npos);
    close(log);
}

TEST_CASE("a forked child may drop its copy of a guard") {
    const Segment segment;
    xmp::segment opened(segment.name().c_str());
    const xmp::guarded<int> number(opened, "number");
    auto held = number.try_lock();
    CHECK(in_child([&] { held.reset(); }) == 0);
    CHECK(number.owner() == opened.core_id());
}

TEST_CASE("a forked child may leave the standard guards that it was forked under, and no others") {
    const Segment segment(each_machine());
    CHECK(in_child([&] {
              xmp::segment opened(segment.name().c_str());
              xmp::mutex& mutex = opened.mutex("mutex");
              xmp::recursive_mutex& recursive = opened.recursive_mutex("recursive");
              xmp::shared_mutex& read = opened.shared_mutex("read");
              xmp::shared_mutex& written = opened.shared_mutex("written");
              for (const auto make : {fork, _Fork}) {
                  pid_t child = 0;
                  {
                      const std::lock_guard plain(mutex);
                      const std::scoped_lock both(recursive, written);
                      const std::unique_lock again(recursive);
                      const std::shared_lock reading(read);
                      if (child = make(); child != 0) {
                          int status = -1;
                          MUST(waitpid(child, &status, 0) == child && status == 0);
                          MUST_EQ(mutex.owner(), opened.core_id());
                      }
                  }
                  if (child == 0) {
                      MUST(!mutex.try_lock() && !written.try_lock_shared() && !read.try_lock());
                      try {
                          mutex.unlock();
                      } catch (const xmp::error&) {
                          _exit(0);
                      }
                      _exit(1);
                  }
              }
          }) == 0);
}

TEST_CASE("a read guard that is destroyed by another reader ends the program") {
    const Segment segment;
    CHECK(in_child([&] {
              close(STDERR_FILENO);
              std::set_terminate([] { _exit(77); });
              xmp::segment opened(segment.name().c_str());
              const xmp::shared_guarded<int> number(opened, "number");
              std::optional theirs(number.lock_shared());
              in_threads(1, [&](int) {
                  const auto own = number.lock_shared();
                  theirs.reset();
                  _exit(0);
              });
          }) == 77);
}

TEST_CASE("a membership that is destroyed by another member ends neither") {
    const Segment segment;
    CHECK(in_child([&] {
              close(STDERR_FILENO);
              xmp::segment opened(segment.name().c_str());
              std::optional<xmp::barrier> theirs(std::in_place, opened, "barrier", 2);
              xmp_barrier* barrier = theirs->native_handle();
              in_threads(1, [&](int) {
                  MUST_EQ(xmp_barrier_join(barrier), 0);
                  theirs.reset();
                  MUST_EQ(xmp_barrier_leave(barrier), 0);
              });
              MUST_EQ(xmp_barrier_leave(barrier), 0);
          }) == 0);
}

TEST_CASE("a segment in a memfd, a temporary one and an unused one, from C++") {
    const int file = memfd_create("segment", 0);
    CHECK(in_child([&] {
              xmp::segment segment = xmp::segment::from_fd(file);
              segment.data<int>("number") = 7;
          }) == 0);
    xmp::segment in_memfd = xmp::segment::from_fd(file);
    close(file);
    CHECK(in_memfd.data<int>("number") == 7);
    CHECK_FALSE(in_memfd.linked());
    CHECK(in_memfd.core_alive(in_memfd.core_id()));
    CHECK_NOTHROW(in_memfd.condition("changed").destroy());

    const Name name;
    xmp::segment::options options;
    options.flags = XMP_SEGMENT_TEMPORARY;
    {
        const xmp::segment temporary(name.c_str(), options);
        CHECK(temporary.linked());
        CHECK(temporary.get_options().flags == XMP_SEGMENT_TEMPORARY);
        CHECK_FALSE(xmp::segment::unlink_unused(name.c_str()));
    }
    CHECK_FALSE(xmp::segment::unlink(name.c_str()));
    CHECK(xmp::segment(name.c_str()).linked());
    CHECK(xmp::segment::unlink_unused(name.c_str()));
}

TEST_SUITE_END();
