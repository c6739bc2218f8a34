// Kills a queue's user at every point of its calls.
#if defined(__x86_64__) || defined(__aarch64__)

#include <poll.h>

#include "support/queue.hpp"
#include "trial.hpp"

using namespace test;

TEST_SUITE_BEGIN("stepping");

namespace {

// What is left must be right either for the call that was killed or for the one after it.
void check_left(xmp_queue* queue, int step, const std::vector<std::string>& before_each) {
    const std::string left = all_received(queue);
    const auto at = static_cast<size_t>(step);
    CHECK_MESSAGE((left == before_each.at(at) || left == before_each.at(at + 1)), left);
}

}  // namespace

TEST_CASE("killed while sending, claiming, finishing and receiving") {
    at_every_point([](Trial& trial) {
        xmp_queue* queue = trial.segment.queue(3, 8);
        volatile int* step = trial.segment.data<int>();
        REQUIRE(send_now(queue, "aaaaaaaa") + send_now(queue, "bbbbbbbb") == 0);
        trial.kill_during([&] {
            char text[8];
            MUST_EQ(xmp_queue_send(queue, "cccccccc", 8), 0);
            *step = 1;
            const void* lent = claimed(queue);
            *step = 2;
            MUST_EQ(xmp_queue_done(queue, lent), 0);
            *step = 3;
            MUST_EQ(xmp_queue_receive(queue, text, 8, nullptr), 0);
        });
        check_left(queue, *step,
                   {"aaaaaaaa bbbbbbbb ", "aaaaaaaa bbbbbbbb cccccccc ",
                    "aaaaaaaa! bbbbbbbb cccccccc ", "bbbbbbbb cccccccc ", "cccccccc "});
        CHECK(has_all_its_places(queue));
    });
}

TEST_CASE("killed while reserving, committing and abandoning") {
    at_every_point([](Trial& trial) {
        xmp_queue* queue = trial.segment.queue(4, 8);
        volatile int* step = trial.segment.data<int>();
        REQUIRE(xmp_queue_commit(queue, reserved(queue, "a"), 1) == 0);
        const std::string sent = "b";
        trial.kill_during([&] {
            void* kept = reserved(queue, sent);
            void* dropped = reserved(queue, sent);
            *step = 1;
            MUST_EQ(xmp_queue_commit(queue, kept, 1), 0);
            *step = 2;
            MUST_EQ(xmp_queue_abandon(queue, dropped), 0);
            MUST_EQ(xmp_queue_abandon(queue, claimed(queue)), 0);
        });
        check_left(queue, *step, {"a ", "a ", "a b ", "a! b "});
        CHECK(has_all_its_places(queue));
    });
}

TEST_CASE("killed while taking over from the dead, and while closing") {
    at_every_point([](Trial& trial) {
        xmp_queue* queue = trial.segment.queue(4, 8);
        REQUIRE(send_now(queue, "a") + send_now(queue, "b") + send_now(queue, "c") == 0);
        REQUIRE(in_child([=] { claimed(queue), reserved(queue, "x"), claimed(queue); }) == 0);
        trial.kill_during([&] {
            claimed(queue, EOWNERDEAD);
            MUST_EQ(xmp_queue_close(queue), 0);
        });
        CHECK(counts(queue) == "3 queued, 0 claimed, 0 reserved");
        const void* first = claimed(queue, EOWNERDEAD);
        const int attempts = xmp_queue_attempts(queue, first);
        CHECK((attempts == 3 || (attempts == 2 && !trial.finished)));
        CHECK(xmp_queue_abandon(queue, first) == 0);
        CHECK(all_received(queue) == "a! b! c ");
        CHECK((info_of(queue).closed == 1 || has_all_its_places(queue)));
    });
}

TEST_CASE("wherever a user was killed, a watch tells of the end of its queue") {
    at_every_point([](Trial& trial) {
        xmp_queue* queue = trial.segment.queue(2, 8);
        const std::string sent = "a";
        REQUIRE(xmp_queue_abandon(queue, reserved(queue, sent)) == 0);
        trial.kill_during([&] {
            MUST_EQ(xmp_queue_commit(queue, reserved(queue, sent), 1), 0);
            MUST_EQ(xmp_queue_done(queue, claimed(queue)), 0);
        });
        CHECK(in_child([=] {
                  xmp_watch* watch = nullptr;
                  MUST_EQ(xmp_queue_close(queue) + xmp_queue_watch(queue, XMP_CAN_RECEIVE, &watch),
                          0);
                  pollfd readable{xmp_watch_fd(watch), POLLIN, 0};
                  MUST_EQ(poll(&readable, 1, 0), 1);
              }) == 0);
    });
}

TEST_CASE("killed in a segment's first reservation") {
    at_every_point([](Trial& trial) {
        xmp_queue* queue = trial.segment.queue(1, 8);
        const std::string nothing;
        trial.kill_during([&] { reserved(queue, nothing); });
        CHECK(xmp_queue_commit(queue, reserved(queue, "a"), 1) == 0);
        CHECK(all_received(queue) == "a ");
    });
}

TEST_SUITE_END();

#endif
