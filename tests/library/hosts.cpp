// The C++ layer in programs that are not built around it: static handles and wandering guards.
#include <fcntl.h>
#include <unistd.h>

#include <xmp/xmp.hpp>

#include "story.hpp"

using namespace test;

TEST_SUITE_BEGIN("hosts");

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
