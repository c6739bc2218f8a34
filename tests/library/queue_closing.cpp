// Closing a queue. No timer ends these waits, so each needs its wake-up.
#include "fixtures.hpp"
#include "support/queue.hpp"

using namespace test;

TEST_SUITE_BEGIN("queue-closing");

namespace {

Process receiver_at(xmp_queue* queue) {
    return asleep_in([=] {
        char text[8];
        return xmp_queue_receive(queue, text, sizeof text, nullptr);
    });
}

}  // namespace

TEST_CASE("a closed queue refuses senders, frees their places, and still delivers what it has") {
    const Segment segment(each_machine());
    xmp_queue* queue = segment.queue(3, 8);
    REQUIRE(send_now(queue, "one") + send_now(queue, "two") == 0);
    void* place = reserved(queue, "late");
    CHECK(info_of(queue).closed == 0);
    CHECK(xmp_queue_close(queue) + xmp_queue_close(queue) == 0);
    CHECK(info_of(queue).closed == 1);
    CHECK_REFUSED(send_now(queue, "three"), EPIPE, "is closed");
    CHECK(all_received(queue) == "one two ");
    CHECK_REFUSED(xmp_queue_receive(queue, nullptr, 0, nullptr), EPIPE, "no more messages");
    CHECK(xmp_queue_commit(queue, place, 4) == EPIPE);
    CHECK(counts(queue) == "0 queued, 0 claimed, 0 reserved");
    CHECK(xmp_queue_reserve(queue, &place, XMP_FOREVER) == EPIPE);
    CHECK(claimed(queue, EPIPE) == nullptr);
}

TEST_CASE("closing wakes every sender and every receiver") {
    const NoTimer no_timer;
    const Segment segment(each_machine());
    xmp_queue* full = segment.queue(1, 8, "full");
    xmp_queue* empty = segment.queue(1, 8, "empty");
    REQUIRE(send_now(full, "") == 0);
    std::vector<Process> waiters;
    for (void* place = nullptr; waiters.size() < 30;) {
        waiters.push_back(receiver_at(empty));
        waiters.push_back(asleep_in([&] { return xmp_queue_send(full, "", 0); }));
        waiters.push_back(asleep_in([&] { return xmp_queue_reserve(full, &place, XMP_FOREVER); }));
    }
    usleep(3000);  // each gets up once, when it begins to starve
    REQUIRE(xmp_queue_close(full) + xmp_queue_close(empty) == 0);
    for (const Process& waiter : waiters) {
        CHECK(waiter.receive() == EPIPE);
    }
}

TEST_CASE("an abandoned claim wakes a receiver, and the end waits for the last claim") {
    const NoTimer no_timer;
    const Segment segment(each_machine());
    xmp_queue* queue = segment.queue(3, 8);
    REQUIRE(send_now(queue, "a") + send_now(queue, "b") + send_now(queue, "c") == 0);
    const void* claims[] = {claimed(queue), claimed(queue), claimed(queue)};
    for (const int round : {0, 1}) {
        const Process heir = receiver_at(queue);
        usleep(3000);
        REQUIRE(xmp_queue_abandon(queue, claims[round]) == 0);
        CHECK(heir.receive() == EOWNERDEAD);
        REQUIRE(xmp_queue_close(queue) == 0);
    }
    CHECK(claimed(queue, EPIPE) == nullptr);  // its own claim does not count
    CHECK(in_child([=] { claimed(queue, ETIMEDOUT); }) == 0);
    const Process waiters[] = {receiver_at(queue), receiver_at(queue), receiver_at(queue)};
    usleep(3000);
    CHECK_FALSE(waiters[0].has_news());
    REQUIRE(xmp_queue_done(queue, claims[2]) == 0);
    for (const Process& waiter : waiters) {
        CHECK(waiter.receive() == EPIPE);
    }
}

TEST_CASE("a dead worker's job comes before the end, also to a worker that has a job of its own") {
    const Segment segment(each_machine());
    xmp_queue* queue = segment.queue(3, 8);
    REQUIRE(send_now(queue, "a") + send_now(queue, "b") + send_now(queue, "c") == 0);
    REQUIRE(xmp_queue_close(queue) == 0);
    const void* own = claimed(queue);
    Process doomed = having_called([=] { return claimed(queue) == nullptr; });
    const Process worker([=](Channel& parent) {
        const void* next = claimed(queue);
        parent.send(xmp_queue_claim(queue, &next, nullptr, 5 * millisecond));
        parent.send(xmp_queue_claim(queue, &next, nullptr, XMP_FOREVER));
        parent.send(xmp_queue_claim(queue, &next, nullptr, XMP_FOREVER));
    });
    CHECK(worker.receive() == ETIMEDOUT);
    doomed.kill();
    CHECK(worker.receive() == EOWNERDEAD);
    CHECK_FALSE(worker.has_news());
    REQUIRE(xmp_queue_done(queue, own) == 0);
    CHECK(worker.receive() == EPIPE);
}

TEST_SUITE_END();
