// What a program can learn about a failure: which object, which process, and who is alive.
#include <unistd.h>

#include <xmp/xmp.hpp>

#include "fixtures.hpp"

using namespace test;

namespace {

std::string pid_of(const Process& process) {
    return "(pid " + std::to_string(process.pid()) + ')';
}

template <class Body>
std::string what_of(Body body) {
    try {
        body();
    } catch (const std::system_error& error) {
        return error.what();
    }
    return "nothing was thrown";
}

}  // namespace

TEST_SUITE_BEGIN("explanations");

TEST_CASE("a busy mutex is named, with its segment and its owner's pid") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex("jobs");
    const Holder holder(segment, mutex);
    const std::string name =
        std::string("mutex \"jobs\" in segment \"/") + segment.name().c_str() + '"';
    CHECK(xmp_mutex_trylock(mutex) == EBUSY);
    CHECK(xmp_last_error() == name + " is held " + pid_of(holder));
    CHECK(xmp_mutex_lock_for(mutex, 1) == ETIMEDOUT);
    CHECK(last_error_says(pid_of(holder) + " held " + name));
    CHECK_REFUSED(xmp_mutex_lock(nullptr), EINVAL, "null");
}

TEST_CASE("an embedded object is named by its data, or else by its address") {
    const Segment segment;
    auto& inside = *segment.data<xmp_mutex[2]>("table");
    const Mapped<xmp_mutex> outside;
    REQUIRE(xmp_mutex_init(&inside[1], segment.get()) +
                xmp_mutex_init(outside.get(), segment.get()) ==
            0);
    CHECK(xmp_mutex_unlock(&inside[1]) == EPERM);
    CHECK(last_error_says("offset " + std::to_string(sizeof(xmp_mutex)) + " of \"table\""));
    CHECK_REFUSED(xmp_mutex_unlock(outside.get()), EPERM, "the mutex at 0x");
}

TEST_CASE("the sentence can be asked for after the segment is closed") {
    {
        const Segment segment;
        REQUIRE(xmp_mutex_unlock(segment.mutex()) == EPERM);
    }
    CHECK(last_error_says("does not hold the mutex"));
}

TEST_CASE("whoever gets EOWNERDEAD learns which process died, even once its id is another's") {
    xmp_segment_options options = each_machine().options();
    options.max_cores = 2;
    const Segment segment(options);
    xmp_mutex* mutex = segment.mutex();
    Holder victim(segment, mutex);
    const pid_t pid = victim.pid();
    const int id = static_cast<int>(victim.id);
    CHECK(xmp_core_alive(segment.get(), id) == 1);
    victim.kill();
    CHECK(xmp_core_alive(segment.get(), id) == 0);
    CHECK(xmp_core_alive(segment.get(), 2) == -1);
    CHECK(in_child([&] {
              MUST_EQ(xmp_mutex_lock(mutex), EOWNERDEAD);
              MUST_EQ(xmp_core_id(segment.get()), id);
              MUST_EQ(xmp_last_dead_pid(), pid);
              MUST_EQ(xmp_mutex_unlock(mutex), 0);
          }) == 0);
    CHECK(xmp_mutex_trylock(mutex) == EOWNERDEAD);
    CHECK(xmp_last_dead_pid() == pid);
    CHECK(last_error_says("died (pid " + std::to_string(pid)));
}

TEST_CASE("a broken barrier names its dead member") {
    const Segment segment(each_machine());
    xmp_barrier* barrier = segment.barrier(2, "step");
    Process member([&](Channel&) { MUST_EQ(xmp_barrier_join(barrier), 0); });
    const pid_t pid = member.pid();
    REQUIRE(member.join() == 0);
    CHECK_REFUSED(xmp_barrier_wait_for(barrier, 0), EOWNERDEAD, "barrier \"step\"");
    CHECK(xmp_last_dead_pid() == pid);
}

TEST_CASE("an exception has the sentence alone, and a death's has the pid") {
    const Segment segment;
    xmp::segment opened(segment.name().c_str());
    xmp::mutex& mutex = opened.mutex("mutex");
    CHECK(what_of([&] { opened.condition("mutex"); }).ends_with("choose another name"));
    Holder victim(segment, mutex.native_handle());
    const pid_t pid = victim.pid();
    victim.kill();
    int told = 0;
    try {
        mutex.try_lock();
    } catch (const xmp::owner_died& death) {
        told = death.pid();
    }
    CHECK(told == pid);
}

TEST_CASE("names in sentences cannot drive a terminal") {
    const Segment segment;
    REQUIRE(xmp_mutex_unlock(segment.mutex("\33[m \x9bm \xc2\x9bm \xc3\x9c")) == EPERM);
    CHECK(last_error_says("\\x1b[m \\x9bm \xc2\\x9bm \xc3\x9c"));
}

TEST_SUITE_END();
