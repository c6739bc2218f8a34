// Processes of the first release and of this one share a live segment. release.sh builds the peer.
#include <unistd.h>

#include "library/fixtures.hpp"

using namespace test;

TEST_SUITE_BEGIN("release");

namespace {

Process old_process(const char* name, const char* role) {
    return Process([=](Channel&) {
        exec_program({getenv("XMP_RELEASE_PEERS") + std::string("1.0"), name, role});
    });
}

void count_together(const char* name) {
    Process old = old_process(name, "count");
    CHECK(in_child([&] {
              xmp_segment* segment = nullptr;
              xmp_mutex* mutex = nullptr;
              xmp_barrier* barrier = nullptr;
              void* total = nullptr;
              MUST_EQ(xmp_segment_open(&segment, name, nullptr), 0);
              MUST_EQ(xmp_segment_mutex(segment, "mutex", &mutex), 0);
              MUST_EQ(xmp_segment_barrier(segment, "barrier", 2, &barrier), 0);
              MUST_EQ(xmp_segment_data(segment, "data", sizeof(int), &total), 0);
              for (int round = 0; round < 40; ++round) {
                  MUST(xmp_barrier_wait(barrier) <= 0);
                  in_threads(2, [&](int) { add(mutex, static_cast<int*>(total), 250); });
              }
          }) == 0);
    CHECK(old.join() == 0);
}

}  // namespace

TEST_CASE("old and new threads come and go, meet at a barrier, and count exactly") {
    xmp_segment_options options = each_machine().options();
    options.max_cores = 8;
    const Segment segment(options);
    // Kinds that the first release does not know.
    segment.rwlock();
    segment.semaphore(1);
    segment.recursive_mutex();
    xmp_queue* queue = segment.queue(2, 8);
    REQUIRE(xmp_queue_send(queue, "", 0) == 0);
    count_together(segment.name().c_str());
    CHECK(fresh(segment.data<int>()) == 40'000);
    CHECK(xmp_queue_receive_for(queue, nullptr, 0, nullptr, 0) == 0);
}

TEST_CASE("the same in a segment that the old release has created") {
    const Name name;
    REQUIRE(old_process(name.c_str(), "create").join() == 0);
    count_together(name.c_str());
    xmp_segment* segment = nullptr;
    void* total = nullptr;
    REQUIRE(xmp_segment_open(&segment, name.c_str(), nullptr) == 0);
    REQUIRE(xmp_segment_data(segment, "data", sizeof(int), &total) == 0);
    CHECK(*static_cast<int*>(total) == 40'000);
    xmp_segment_close(segment);
}

TEST_CASE("an old owner in a dead new core's slot is not robbed, and its own death is noticed") {
    xmp_segment_options options = each_machine().options();
    options.max_cores = 2;
    const Segment segment(options);
    xmp_mutex* mutex = segment.mutex();
    REQUIRE(in_child([&] { MUST_EQ(xmp_core_id(segment.get()), 1); }) == 0);
    Process old = old_process(segment.name().c_str(), "hold");
    old.await_sleep("nanosleep");
    CHECK(xmp_mutex_lock_for(mutex, 120 * millisecond) == ETIMEDOUT);
    old.kill();
    CHECK(xmp_mutex_trylock(mutex) == EOWNERDEAD);
    CHECK(xmp_barrier_wait_for(segment.barrier(2), 0) == EOWNERDEAD);
}

TEST_CASE("an old waiter is told of a new owner's death") {
    const Segment segment(each_machine());
    Process owner([&](Channel& parent) {
        parent.send(xmp_barrier_join(segment.barrier(2)) + xmp_mutex_lock(segment.mutex()));
        pause();
    });
    REQUIRE(owner.receive() == 0);
    Process old = old_process(segment.name().c_str(), "inherit");
    old.await_sleep();
    owner.kill();
    CHECK(old.join() == 0);
}

TEST_CASE("signals pass both ways") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    int* step = segment.data<int>();
    Process old = old_process(segment.name().c_str(), "answer");
    old.await_sleep();
    CHECK(in_child([&] {
              add(mutex, step, 1);
              MUST_EQ(xmp_mutex_lock(mutex) + xmp_cond_signal(segment.cond()), 0);
              while (fresh(step) != 2) {
                  MUST_EQ(xmp_cond_wait(segment.cond(), mutex), 0);
              }
          }) == 0);
    CHECK(old.join() == 0);
}

TEST_SUITE_END();
