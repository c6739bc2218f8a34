// The queue, on every machine.
#include <algorithm>
#include <array>
#include <atomic>
#include <cstring>
#include <utility>

#include <xmp/xmp.hpp>

#include "fixtures.hpp"
#include "support/queue.hpp"

using namespace test;

namespace {

std::string received(xmp_queue* queue, int expected = 0) {
    char buffer[256];
    size_t size = 0;
    CHECK(xmp_queue_receive_for(queue, buffer, sizeof buffer, &size, 0) == expected);
    return {buffer, size};
}

Process claimer_of(xmp_queue* queue) {
    return having_called([=] {
        const void* lent = nullptr;
        return xmp_queue_claim(queue, &lent, nullptr, 0);
    });
}

}  // namespace

TEST_SUITE_BEGIN("queue");

TEST_CASE("many senders and receivers pass every message whole, once and in order") {
    using Message = std::array<int, 40>;
    constexpr int each = 600;
    const Segment segment(each_machine());
    const Mapped<std::atomic<int>[3 * each]> seen;
    CHECK(failures_among(6, [&](int index) {
              xmp::segment opened(segment.name().c_str());
              const xmp::queue<Message> queue(opened, "queue", 5);
              int last[3] = {-1, -1, -1};
              for (int i = 0; i < each; ++i) {
                  Message message;
                  if (index < 3) {
                      message.fill(index * each + i);
                      queue.send(message);
                      continue;
                  }
                  message = i % 2 == 0 ? queue.receive() : *queue.claim();
                  MUST(std::ranges::count(message, message[0]) == 40);
                  MUST(std::exchange(last[message[0] / each], message[0]) < message[0]);
                  MUST_EQ((*seen.get())[message[0]]++, 0);
              }
          }) == 0);
}

TEST_CASE("messages keep their lengths, and one that does not fit stays where it is") {
    const Segment segment(each_machine());
    xmp_queue* queue = segment.queue(3, 5);
    CHECK_REFUSED(send_now(queue, "sixish"), EMSGSIZE, "at most 5");
    REQUIRE(send_now(queue, "hello") + send_now(queue, "") + send_now(queue, "x") == 0);
    CHECK_REFUSED(send_now(queue, "y"), ETIMEDOUT, "full");
    char little[4];
    size_t size = 0;
    CHECK_REFUSED(xmp_queue_receive_for(queue, little, 4, &size, 0), EMSGSIZE, "stays queued");
    CHECK(size == 5);
    CHECK(received(queue) == "hello");
    CHECK(received(queue).empty());
    CHECK(received(queue) == "x");
    received(queue, ETIMEDOUT);
}

TEST_CASE("a claimed message takes up one place, and holds up no other") {
    const Segment segment(each_machine());
    for (const unsigned capacity : {2U, 3U}) {
        xmp_queue* queue = segment.queue(capacity, 8, std::to_string(capacity).c_str());
        const void* lent = nullptr;
        REQUIRE(send_now(queue, "held") + xmp_queue_claim(queue, &lent, nullptr, 0) == 0);
        for (int round = 0; round < 20; ++round) {
            for (unsigned i = 1; i <= capacity; ++i) {
                REQUIRE(send_now(queue, std::to_string(i)) == (i < capacity ? 0 : ETIMEDOUT));
            }
            for (unsigned i = 1; i < capacity; ++i) {
                REQUIRE(received(queue) == std::to_string(i));
            }
        }
        CHECK(std::memcmp(lent, "held", 4) == 0);
        CHECK(in_child([=] { MUST_EQ(xmp_queue_done(queue, lent), EPERM); }) == 0);
        CHECK(xmp_queue_done(queue, lent) == 0);
        CHECK_REFUSED(xmp_queue_done(queue, lent), EPERM, "not claimed");
    }
}

TEST_CASE("dead claimers' messages come first, oldest first, and with EOWNERDEAD") {
    const Segment segment(each_machine());
    xmp_queue* queue = segment.queue(4, 8);
    const void* lent = nullptr;
    REQUIRE(send_now(queue, "0") + send_now(queue, "1") + send_now(queue, "2") +
                send_now(queue, "3") ==
            0);
    REQUIRE(xmp_queue_claim(queue, &lent, nullptr, 0) == 0);
    Process older = claimer_of(queue);
    REQUIRE(xmp_queue_done(queue, lent) == 0);
    Process newer = claimer_of(queue);
    const pid_t pid = older.pid();
    older.kill();
    newer.kill();
    CHECK(received(queue, EOWNERDEAD) == "1");
    CHECK(xmp_last_dead_pid() == pid);
    CHECK(received(queue, EOWNERDEAD) == "2");
    CHECK(received(queue) == "3");
}

TEST_CASE("a waiting worker gets a dead claimer's message, and a stopped one takes none") {
    const Segment segment(each_machine());
    xmp::segment opened(segment.name().c_str());
    const xmp::queue<int> queue(opened, "queue", 1);
    queue.send(7);
    Process doomed = claimer_of(queue.native_handle());
    const auto work = [&] {
        const auto job = queue.claim();
        return job.redelivered() ? -*job : *job;
    };
    Process stopped = asleep_in(work);
    stopped.stop();
    const Process heir = asleep_in(work);
    doomed.kill();
    CHECK(heir.receive() == -7);
    CHECK(queue.try_send(8));
    stopped.resume();
    CHECK(stopped.receive() == 8);
    CHECK_FALSE(queue.try_receive());
}

TEST_CASE("old waiters at either end are served in order, past a dead one and before a newcomer") {
    const Segment segment(each_machine());
    xmp::segment opened(segment.name().c_str());
    const xmp::queue<int> queue(opened, "queue", 1);
    const auto receive = [&] { return queue.receive(); };
    Process dead = asleep_in(receive);
    const Process receivers[] = {asleep_in(receive), asleep_in(receive), asleep_in(receive)};
    dead.kill();
    usleep(2000);
    for (const Process& receiver : receivers) {
        queue.send(receiver.pid());
        CHECK_FALSE(queue.try_receive());
        CHECK(receiver.receive() == receiver.pid());
    }

    queue.send(0);
    const auto send = [&] { return queue.send(getpid()), 0; };
    const Process senders[] = {asleep_in(send), asleep_in(send), asleep_in(send)};
    usleep(2000);
    int expected = 0;
    for (const Process& sender : senders) {
        CHECK(queue.receive() == std::exchange(expected, sender.pid()));
        CHECK_FALSE(queue.try_send(-1));
    }
    CHECK(queue.receive() == expected);
}

TEST_CASE("an embedded queue keeps within XMP_QUEUE_SIZE") {
    const Segment segment(each_machine());
    constexpr size_t size = XMP_QUEUE_SIZE(5, 100);
    auto* room = static_cast<char*>(segment.bytes(size + 1));
    auto* queue = reinterpret_cast<xmp_queue*>(room);
    REQUIRE(xmp_queue_init(queue, segment.get(), 5, 100) == 0);
    for (int i = 0; i < 12; ++i) {
        REQUIRE(send_now(queue, std::string(100, 'x')) == 0);
        REQUIRE(received(queue).size() == 100);
    }
    CHECK(fresh(room + size) == 0);
}

TEST_CASE("bad shapes and pointers are refused") {
    const Segment segment;
    xmp_queue* found = segment.queue(4, 8);
    CHECK(xmp_queue_send(found, nullptr, 1) == EINVAL);
    CHECK(xmp_queue_receive(found, nullptr, 1, nullptr) == EINVAL);
    CHECK(xmp_queue_claim(found, nullptr, nullptr, 0) == EINVAL);
    CHECK_REFUSED(xmp_queue_init(found, segment.get(), 1 << 20, 64), EINVAL, "past the end");
    const auto make = [&](const char* name, unsigned capacity, size_t size) {
        return xmp_segment_queue(segment.get(), name, capacity, size, &found);
    };
    CHECK_REFUSED(make("queue", 5, 8), EEXIST, "capacity 4, not 5");
    CHECK_REFUSED(make("queue", 4, 7), EEXIST, "message size 8, not 7");
    CHECK_REFUSED(make("new", 0, 8), EINVAL, "at least 1");
    CHECK_REFUSED(make("new", 1, 0), EINVAL, "at least 1");
    CHECK(make("new", ~0U, 8) == ERANGE);
    CHECK(make("new", 1, SIZE_MAX) == ERANGE);
    CHECK(make("new", 1 << 20, 8) == ENOSPC);
}

TEST_SUITE_END();
