// Memory that is put to another use, and counters that come full circle.
#include <cstring>
#include <span>
#include <thread>

#include "peers.hpp"

using namespace test;
using xmp::core::BarrierState;
using xmp::core::ConditionState;

TEST_SUITE_BEGIN("reuse");

namespace {

// Room for objects, in the segment or in other shared memory.
template <class T>
struct Room {
    Room(const Segment& segment, bool outside)
        : object(outside ? mapped.get() : segment.data<T>("room")) {}

    Mapped<T> mapped;
    T* object;
};

template <class T>
void overwrite(T* object, int byte) {
    std::memset(object, byte, sizeof *object);
    xmp_cache_writeback(object, sizeof *object);
}

// Stands for the many steps between two that matter. Native segments only.
void set_bits(uint32_t& word, uint32_t mask, uint32_t value) {
    word = (word & ~mask) | (value & mask);
}

}  // namespace

TEST_CASE(
    "the serial core may destroy a barrier and overwrite it, while the rest are slow to wake") {
    const Segment segment(each_machine());
    for (const bool outside : {false, true}) {
        const Room<xmp_barrier> room(segment, outside);
        xmp_barrier* barrier = room.object;
        REQUIRE(xmp_barrier_init(barrier, segment.get(), 3) == 0);
        Process slow = waiter_at(barrier);
        Process doomed = waiter_at(barrier);
        CHECK_REFUSED(xmp_barrier_destroy(barrier), EBUSY, "still waits");
        slow.stop();
        doomed.kill();
        const Process serial = asleep_in([=] {
            MUST_EQ(xmp_barrier_wait(barrier), XMP_BARRIER_SERIAL);
            const int result = xmp_barrier_destroy(barrier);
            overwrite(barrier, 0);
            return result;
        });
        slow.resume();
        CHECK(slow.receive() == 0);
        CHECK(serial.receive() == 0);
    }
}

TEST_CASE("a broadcaster may destroy a condition and overwrite it, with the mutex held") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    for (const bool outside : {false, true}) {
        const Room<xmp_cond> room(segment, outside);
        xmp_cond* cond = room.object;
        REQUIRE(xmp_cond_init(cond, segment.get()) == 0);
        Process doomed = waiter_on(cond, mutex);
        Process slow = waiter_on(cond, mutex);
        slow.stop();
        doomed.kill();
        CHECK_REFUSED(xmp_cond_destroy(cond), EBUSY, "still waits");
        const Process broadcaster = asleep_in([=] {
            MUST_EQ(xmp_mutex_lock(mutex) + xmp_cond_broadcast(cond), 0);
            const int result = xmp_cond_destroy(cond);
            overwrite(cond, 0);
            return result + xmp_mutex_unlock(mutex);
        });
        slow.resume();
        CHECK(broadcaster.receive() == 0);
        CHECK(slow.receive() == 0);
    }
}

TEST_CASE("a dead waiter does not make an object busy, even if its death was silent") {
    const Segment segment;
    xmp_barrier* barrier = segment.barrier(2);
    waiter_on(segment.cond(), segment.mutex()).kill();
    asleep_in([&] {
        MUST_EQ(xmp_barrier_join(barrier), 0);
        drop_robust_list();
        return xmp_barrier_wait(barrier);
    }).kill();
    CHECK(caller([&] {
              return xmp_barrier_destroy(barrier) + xmp_cond_destroy(segment.cond());
          }).receive() == 0);
    CHECK(xmp_barrier_broken_by(barrier) == -1);
}

TEST_CASE("a barrier with a dead member is wiped and made again, more often than there are seats") {
    const Segment segment(small(8));
    xmp_barrier* broken = segment.barrier(2);
    member_of(broken).kill();
    for (const bool outside : {false, true}) {
        const Room<xmp_barrier> room(segment, outside);
        CHECK(in_child([&] {
                  for (int i = 0; i < 1100; ++i) {
                      overwrite(room.object, 0);
                      MUST_EQ(xmp_barrier_init(room.object, segment.get(), 1), 0);
                      MUST_EQ(xmp_barrier_wait(room.object), XMP_BARRIER_SERIAL);
                      std::thread([&] { MUST_EQ(xmp_barrier_join(room.object), 0); }).join();
                  }
              }) == 0);
    }
    CHECK(xmp_barrier_broken_by(broken) >= 0);
}

TEST_CASE("the seats of barriers whose memory now holds something else are reclaimed") {
    constexpr int count = 1100;
    xmp_segment_options options = small(8);
    options.size = (count + 1) * sizeof(xmp_barrier);
    const Segment segment(options);
    xmp_barrier* broken = segment.barrier(2);
    member_of(broken).kill();
    auto& barriers = *segment.data<xmp_barrier[count]>();
    CHECK(in_child([&] {
              for (xmp_barrier& barrier : barriers) {
                  MUST_EQ(xmp_barrier_init(&barrier, segment.get(), 1), 0);
                  std::thread([&] { MUST_EQ(xmp_barrier_join(&barrier), 0); }).join();
                  overwrite(&barrier, 0xA4);
              }
          }) == 0);
    CHECK(xmp_barrier_broken_by(broken) >= 0);
}

TEST_CASE("when the ids of barriers wrap, none takes over another's members") {
    const Segment segment;
    const Mapped<xmp_barrier[5]> outside;
    auto& barriers = *outside.get();
    REQUIRE(xmp_barrier_init(&barriers[0], segment.get(), 1) == 0);
    member_of(&barriers[0]).kill();
    auto& last_id = static_cast<xmp::os::OpenSegment*>(segment.get())->control()->last_barrier_id;
    for (const uint32_t near_the_end : {0x7FFF'FFFEU, 0xFFFF'FFFEU}) {
        last_id = near_the_end;
        for (xmp_barrier& barrier : std::span(barriers).subspan(1)) {
            REQUIRE(xmp_barrier_init(&barrier, segment.get(), 1) == 0);
            CHECK(xmp_barrier_wait_for(&barrier, 0) == XMP_BARRIER_SERIAL);
            CHECK(xmp_barrier_join(&barrier) == 0);
            CHECK(xmp_barrier_broken_by(&barrier) == -1);
        }
    }
    CHECK(xmp_barrier_wait_for(&barriers[0], 0) == EOWNERDEAD);
}

TEST_CASE("a waiter whose round broke is told, however many resets it is stopped for") {
    for (const int resets : {1, 5, 63, 64, 65, 128}) {
        CAPTURE(resets);
        const Segment segment;
        xmp_barrier* barrier = segment.barrier(2);
        Process sleeper = waiter_at(barrier);
        sleeper.stop();
        CHECK(in_child([&] {
                  for (int i = 0; i < resets; ++i) {
                      std::thread([&] { MUST_EQ(xmp_barrier_join(barrier), 0); }).join();
                      MUST_EQ(xmp_barrier_reset(barrier), 0);
                  }
              }) == 0);
        sleeper.resume();
        CHECK(sleeper.receive() == EOWNERDEAD);
    }
}

TEST_CASE("a waiter that is stopped while the round number comes full circle has passed") {
    const Segment segment;
    xmp_barrier* barrier = segment.barrier(2);
    uint32_t& word = reinterpret_cast<BarrierState*>(barrier)->word;
    Process sleeper = waiter_at(barrier);
    sleeper.stop();
    for (uint32_t quarter = 0; quarter < 4; ++quarter) {
        set_bits(word, ~255U, (quarter << 30) + 0x3FFF'FFFF);
        REQUIRE(xmp_barrier_wait_for(barrier, 0) == XMP_BARRIER_SERIAL);
    }
    REQUIRE(word == 0);
    sleeper.resume();
    CHECK(sleeper.receive() == 0);
}

TEST_CASE(
    "a waiter that is stopped while a condition's sequence comes full circle has its signal") {
    const Segment segment;
    uint32_t& word = reinterpret_cast<ConditionState*>(segment.cond())->word;
    Process sleeper = waiter_on(segment.cond(), segment.mutex());
    sleeper.stop();
    for (uint32_t quarter = 0; quarter < 4; ++quarter) {
        word = (quarter << 30) + 0x3FFF'FFC1;
        REQUIRE(xmp_cond_signal(segment.cond()) == 0);
    }
    REQUIRE(word == 0);
    sleeper.resume();
    CHECK(sleeper.receive() == 0);
}

TEST_SUITE_END();
