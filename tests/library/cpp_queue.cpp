// The C++ forms of the queue.
#include <poll.h>

#include <array>

#include <xmp/xmp.hpp>

#include "fixtures.hpp"
#include "support/queue.hpp"

using namespace test;
using namespace std::chrono_literals;

TEST_SUITE_BEGIN("cpp-queue");

TEST_CASE("a job goes back unless it is done, but a claimed message is done in any case") {
    const Segment segment(each_machine());
    xmp::segment opened(segment.name().c_str());
    const xmp::queue<int> queue(opened, "queue", 2);
    queue.send(7);
    for (int attempt = 1; attempt <= 3; ++attempt) {
        CHECK_THROWS_AS(([&] {
                            const xmp::job<int> job = queue.take();
                            CHECK(*job == 7);
                            CHECK(job.attempts() == attempt);
                            CHECK(job.redelivered() == (attempt > 1));
                            throw std::domain_error("a bad job");
                        }()),
                        std::domain_error);
    }
    xmp::job<int> job = queue.try_take();
    CHECK(in_child([&] { const xmp::job<int> copy = std::move(job); }) == 0);
    CHECK_FALSE(queue.take_for(1ms));
    job.abandon();
    CHECK_FALSE(job);
    CHECK_THROWS_AS(([&] {
                        const auto message = queue.claim();
                        CHECK(message.attempts() == 5);
                        throw std::domain_error("a bad job");
                    }()),
                    std::domain_error);
    CHECK(counts(queue.native_handle()) == "0 queued, 0 claimed, 0 reserved");
}

TEST_CASE("a thread that is cancelled in a job gives it back") {
    const Segment segment;
    xmp::segment opened(segment.name().c_str());
    const xmp::queue<int> queue(opened, "queue", 1);
    queue.send(7);
    CHECK(in_child([&] {
              std::thread([&] {
                  const xmp::job<int> job = queue.take();
                  pthread_cancel(pthread_self());
                  pthread_testcancel();
              }).join();
              MUST(queue.try_receive() == 7);
          }) == 0);
}

TEST_CASE("a reservation is sent only by its commit, and a closed queue ends a worker's loop") {
    const Segment segment(each_machine());
    xmp::segment opened(segment.name().c_str());
    const xmp::queue<int> queue(opened, "queue", 2);
    *queue.reserve() = 1;
    xmp::reservation<int> sent = queue.reserve();
    xmp::reservation<int> late = queue.try_reserve();
    CHECK_FALSE(queue.reserve_for(1ms));
    *sent = 2;
    sent.commit();
    CHECK_THROWS_AS(sent.commit(), xmp::error);
    queue.close();
    CHECK_THROWS_AS(late.commit(), xmp::queue_closed);
    CHECK_THROWS_AS(queue.send(3), xmp::queue_closed);
    std::vector<int> seen;
    while (auto job = queue.take()) {
        seen.push_back(*job);
        job.done();
    }
    CHECK(seen == std::vector{2});
    CHECK_THROWS_AS(queue.receive(), xmp::queue_closed);
    CHECK_THROWS_AS((void)queue.try_take(), xmp::queue_closed);
    CHECK(queue.info().reserved == 0);
}

TEST_CASE("a frame that is larger than the stack is delivered into the heap") {
    struct Frame {
        explicit Frame(char fill) { bytes.fill(fill); }
        std::array<char, 12 << 20> bytes;
    };
    xmp_segment_options options = native.options();
    options.size = XMP_QUEUE_SIZE(1, sizeof(Frame));
    const Segment segment(options);
    xmp::segment opened(segment.name().c_str());
    const xmp::queue<Frame> queue(opened, "queue", 1);
    CHECK(in_child([&] {
              const auto frame = std::make_unique<Frame>('a');
              queue.send(*frame);
              // NOLINTBEGIN(modernize-make-unique): that would put it on the stack
              const std::unique_ptr<Frame> first(new Frame(queue.receive()));
              queue.send(*first);
              const std::unique_ptr<std::optional<Frame>> next(
                  new std::optional<Frame>(queue.try_receive()));
              // NOLINTEND(modernize-make-unique)
              MUST(next->has_value() && next->value().bytes == frame->bytes);
              frame->bytes.back() = 'b';
              queue.send(*frame);
              MUST(queue.receive_into(*first) && first->bytes == frame->bytes);
              MUST(!queue.receive_into(*first, 0s));
          }) == 0);
}

TEST_CASE("a byte queue keeps each message's length, and either kind is found by name") {
    const Segment segment(each_machine());
    xmp::segment opened(segment.name().c_str());
    CHECK_THROWS_AS(xmp::byte_queue(opened, "queue"), xmp::error);
    const xmp::byte_queue made(opened, "queue", 3, 8);
    const xmp::byte_queue queue(opened, "queue");
    CHECK(xmp::queue<uint64_t>(opened, "queue").native_handle() == made.native_handle());
    CHECK_THROWS_WITH(xmp::queue<char>(opened, "queue"), doctest::Contains("size 8, not 1"));
    made.send("");
    made.send({"a\0b", 3});
    xmp::byte_reservation place = made.reserve();
    std::ranges::copy(std::string_view("in place"), place.data());
    CHECK_THROWS_AS(place.commit(9), xmp::error);
    place.commit(2);
    CHECK_FALSE(made.try_send("full"));
    CHECK(queue.receive().empty());
    CHECK(*queue.take() == std::string_view("a\0b", 3));
    bool redelivered = false;
    CHECK(queue.receive(&redelivered).size() == 3);
    CHECK(redelivered);
    CHECK(queue.try_receive() == "in");
    CHECK_FALSE(queue.receive_for(1ms));
}

TEST_CASE("a queue and a semaphore each give a watch") {
    const Segment segment;
    CHECK(in_child([&] {
              xmp::segment opened(segment.name().c_str());
              const xmp::queue<int> queue(opened, "queue", 1);
              xmp::semaphore& semaphore = opened.semaphore("semaphore", 0);
              const xmp::watch watches[] = {queue.watch(), semaphore.watch()};
              pollfd wanted[] = {{watches[0].fd(), POLLIN, 0}, {watches[1].fd(), POLLIN, 0}};
              MUST_EQ(poll(wanted, 2, 0), 0);
              queue.send(1);
              semaphore.release();
              MUST_EQ(poll(&wanted[0], 1, -1) + poll(&wanted[1], 1, -1), 2);
              MUST(queue.try_receive() == 1);
              watches[0].arm();
              MUST_EQ(poll(wanted, 2, 0), 1);
          }) == 0);
}

TEST_SUITE_END();
