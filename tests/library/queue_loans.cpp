// A queue's reservations, abandoned claims and counts, and what they cost.
#include <algorithm>
#include <array>
#include <atomic>
#include <random>

#include "fixtures.hpp"
#include "support/queue.hpp"

using namespace test;

TEST_SUITE_BEGIN("queue-loans");

namespace {

// A copy to or from it stops for good at its second page, once it has told the parent.
char* stalling_buffer(size_t size, const Channel& parent) {
    static const Channel* line = nullptr;
    line = &parent;
    auto* buffer = static_cast<char*>(
        mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
    const auto page = static_cast<size_t>(getpagesize());
    MUST_EQ(mprotect(buffer + page, page, PROT_NONE), 0);
    signal(SIGSEGV, [](int) {
        line->send();
        stay_alive();
    });
    return buffer;
}

uint64_t steps_of_own(const Segment& segment) {
    xmp_counters counters;
    MUST_EQ(
        xmp_core_counters(segment.get(), xmp_core_id(segment.get()), &counters, sizeof counters),
        0);
    return counters.invalidates;
}

}  // namespace

TEST_CASE("a reservation takes one place, holds up no sender, and has its turn at the commit") {
    const Segment segment(each_machine());
    for (const unsigned capacity : {3U, 4U}) {
        xmp_queue* queue = segment.queue(capacity, 100, std::to_string(capacity).c_str());
        for (int round = 0; round < 10; ++round) {
            void* first = reserved(queue, "first");
            void* later = reserved(queue, "later");
            CHECK(reinterpret_cast<uintptr_t>(first) % XMP_CACHE_LINE == 0);
            REQUIRE(in_child([=] { MUST_EQ(send_now(queue, "sent"), 0); }) == 0);
            CHECK(counts(queue) == "1 queued, 0 claimed, 2 reserved");
            CHECK(xmp_queue_commit(queue, later, 5) + xmp_queue_commit(queue, first, 3) == 0);
            CHECK(in_child([=] { MUST(all_received(queue) == "sent later fir "); }) == 0);
        }
        CHECK(has_all_its_places(queue));
    }
}

TEST_CASE("only its holder can end a loan, and only in a way that suits it") {
    const Segment segment(each_machine());
    xmp_queue* queue = segment.queue(2, 8);
    REQUIRE(send_now(queue, "claimed") == 0);
    void* claim = const_cast<void*>(claimed(queue));
    auto* place = static_cast<char*>(reserved(queue, "reserved"));
    CHECK(in_child([=] {
              MUST_EQ(xmp_queue_commit(queue, place, 1), EPERM);
              MUST_EQ(xmp_queue_abandon(queue, place), EPERM);
              MUST_EQ(xmp_queue_abandon(queue, claim), EPERM);
              MUST_EQ(xmp_queue_attempts(queue, claim), -1);
          }) == 0);
    CHECK_REFUSED(xmp_queue_commit(queue, claim, 1), EPERM, "not reserved");
    CHECK_REFUSED(xmp_queue_done(queue, place), EPERM, "not claimed");
    CHECK(xmp_queue_attempts(queue, place) == -1);
    for (void* odd : std::initializer_list<void*>{nullptr, place + 1, queue, &queue}) {
        CHECK(xmp_queue_commit(queue, odd, 1) == EPERM);
        CHECK_REFUSED(xmp_queue_abandon(queue, odd), EPERM, "neither claimed nor reserved");
    }
    void* none = place;
    CHECK_REFUSED(xmp_queue_reserve(queue, &none, 0), ETIMEDOUT, "full");
    CHECK(none == nullptr);
    CHECK(xmp_queue_reserve(queue, nullptr, 0) == EINVAL);
    CHECK(xmp_queue_get_info(queue, nullptr, 8) == EINVAL);
    CHECK_REFUSED(xmp_queue_commit(queue, place, 9), EMSGSIZE, "at most 8");
    CHECK(xmp_queue_commit(queue, place, 8) == 0);
    CHECK(xmp_queue_commit(queue, place, 8) == EPERM);
    CHECK(xmp_queue_abandon(queue, claim) == 0);
    CHECK(xmp_queue_abandon(queue, claim) == EPERM);
    CHECK(all_received(queue) == "claimed! reserved ");
}

TEST_CASE("a reservation is freed unseen, however its thread goes") {
    const Segment segment(each_machine());
    xmp_queue* queue = segment.queue(1, 8);
    const auto reserve = [=] { return reserved(queue, "unsent") == nullptr ? 1 : 0; };
    having_called(reserve).kill();
    CHECK(counts(queue) == "0 queued, 0 claimed, 0 reserved");
    const Process closer =
        having_called([&] { return reserve() + xmp_segment_close(segment.get()); });
    CHECK(has_all_its_places(queue));
    CHECK(xmp_queue_abandon(queue, reserved(queue, "unsent")) == 0);
    CHECK(all_received(queue).empty());

    // The thread's dirty lines must not land on a later message.
    CHECK(in_child([&] {
              std::thread(reserve).join();
              MUST_EQ(in_child([=] { MUST_EQ(send_now(queue, "sent"), 0); }), 0);
              xmp_cache_writeback_all();
              MUST(all_received(queue) == "sent ");
          }) == 0);

    Process doomed = having_called(reserve);
    const Process sender = asleep_in([=] { return xmp_queue_send(queue, "sent", 4); });
    doomed.kill();
    CHECK(sender.receive() == 0);
    CHECK(all_received(queue) == "sent ");
}

TEST_CASE("attempts are counted through deaths and abandoning, up to their limit") {
    const Segment segment(each_machine());
    xmp_queue* queue = segment.queue(2, 8);
    REQUIRE(send_now(queue, "bad") + send_now(queue, "good") == 0);
    for (int attempt = 1; attempt <= XMP_QUEUE_ATTEMPTS_MAX + 3; ++attempt) {
        const int expected = std::min(attempt, XMP_QUEUE_ATTEMPTS_MAX);
        if (attempt % 10 == 1) {
            const int told = attempt > 1 ? EOWNERDEAD : 0;
            CHECK(in_child([=] {
                      MUST_EQ(xmp_queue_attempts(queue, claimed(queue, told)), expected);
                  }) == 0);
            continue;
        }
        const void* job = claimed(queue, EOWNERDEAD);
        REQUIRE(xmp_queue_attempts(queue, job) == expected);
        REQUIRE(xmp_queue_abandon(queue, job) == 0);
    }
    CHECK(counts(queue) == "2 queued, 0 claimed, 0 reserved");
    CHECK(xmp_queue_done(queue, claimed(queue, EOWNERDEAD)) == 0);
    CHECK(xmp_last_dead_pid() == getpid());
    REQUIRE(send_now(queue, "next") == 0);
    CHECK(xmp_queue_attempts(queue, claimed(queue)) == 1);
    CHECK(xmp_queue_attempts(queue, claimed(queue)) == 1);
}

TEST_CASE("a dead worker's many claims come back in the order of sending, twice over") {
    const Segment segment(each_machine());
    constexpr unsigned capacity = 100;
    xmp_queue* queue = segment.queue(capacity, 8);
    std::vector<void*> places(capacity);
    std::ranges::generate(places, [=] { return reserved(queue, ""); });
    std::ranges::shuffle(places, std::mt19937(std::random_device()()));
    std::string expected;
    for (unsigned i = 0; i < capacity; ++i) {
        const std::string text = std::to_string(i);
        std::ranges::copy(text, static_cast<char*>(places[i]));
        REQUIRE(xmp_queue_commit(queue, places[i], text.size()) == 0);
        expected += text + "! ";
    }
    for (const int result : {0, EOWNERDEAD}) {
        CHECK(in_child([=] {
                  for (unsigned i = 0; i < capacity; ++i) {
                      claimed(queue, result);
                  }
              }) == 0);
    }
    CHECK(all_received(queue) == expected);
}

// Under a simulated cache, each word that the queue reads is counted.
TEST_CASE("a call reads no more with ten times as many claims out") {
    const auto cost_of_each = [](unsigned count) {
        xmp_segment_options options = writeback.options();
        options.size = XMP_QUEUE_SIZE(count, 8);
        const Segment segment(options);
        xmp_queue* queue = segment.queue(count, 8);
        const Mapped<uint64_t[5]> medians;
        // The median leaves out the searches that a death or the clock brings.
        const auto measure = [&](int which, const std::function<void()>& step) {
            std::vector<uint64_t> costs(count - 1);
            for (uint64_t& cost : costs) {
                const uint64_t before = steps_of_own(segment);
                step();
                cost = steps_of_own(segment) - before;
            }
            std::ranges::sort(costs);
            (*medians.get())[which] = costs[costs.size() / 2];
        };
        CHECK(in_child([&] {
                  measure(0, [=] { send_now(queue, ""), claimed(queue); });
                  MUST_EQ(send_now(queue, ""), 0);
                  const void* last = claimed(queue);
                  measure(1, [=] { xmp_queue_abandon(queue, last), claimed(queue, EOWNERDEAD); });
              }) == 0);
        CHECK(in_child([&] {
                  std::vector<const void*> claims{claimed(queue, EOWNERDEAD)};
                  measure(2, [&] { claims.push_back(claimed(queue, EOWNERDEAD)); });
                  measure(3,
                          [&, next = claims.begin()]() mutable { xmp_queue_done(queue, *next++); });
                  measure(4, [=] { send_now(queue, ""), all_received(queue); });
              }) == 0);
        return std::vector(std::begin(*medians.get()), std::end(*medians.get()));
    };
    const std::vector<uint64_t> few = cost_of_each(300);
    const std::vector<uint64_t> many = cost_of_each(3000);
    for (size_t i = 0; i < few.size(); ++i) {
        CAPTURE(i);
        CHECK(few[i] > 0);
        CHECK(many[i] <= few[i] + few[i] / 4);
    }
}

TEST_CASE("no call waits for another thread's copy, and a copy that is killed loses nothing") {
    const Segment segment(each_machine());
    const size_t size = 2 * static_cast<size_t>(getpagesize());
    xmp_queue* queue = segment.queue(4, size);
    const std::string long_text(size, 'x');
    const auto stalled = [&](bool sends) {
        Process process([&](Channel& parent) {
            char* buffer = stalling_buffer(size, parent);
            sends ? xmp_queue_send(queue, buffer, size)
                  : xmp_queue_receive(queue, buffer, size, nullptr);
        });
        process.receive();
        return process;
    };
    REQUIRE(send_now(queue, long_text) == 0);
    Process copiers[] = {stalled(false), stalled(true), stalled(true)};
    CHECK(counts(queue) == "0 queued, 1 claimed, 2 reserved");
    for (const std::string& text : {long_text, std::string("short")}) {
        CHECK(send_now(queue, text) == 0);
        CHECK(send_now(queue, text) == ETIMEDOUT);
        CHECK(all_received(queue) == text + ' ');
    }
    for (Process& copier : copiers) {
        copier.kill();
    }
    CHECK(all_received(queue) == long_text + "! ");
    CHECK(has_all_its_places(queue));
}

TEST_CASE("reservations take one core id for good, but a long send takes none of a small table") {
    xmp_segment_options options = native.options();
    options.max_cores = 2;
    const Segment segment(options);
    xmp_queue* queue = segment.queue(2, 5000);
    REQUIRE(send_now(queue, std::string(5000, 'x')) == 0);
    Process other = having_called([&] { return xmp_core_id(segment.get()) < 0; });
    void* place = nullptr;
    CHECK_REFUSED(xmp_queue_reserve(queue, &place, 0), EAGAIN, "larger max_cores");
    other.kill();
    CHECK(xmp_queue_reserve(queue, &place, 0) == 0);
    CHECK(xmp_core_alive(segment.get(), 0) + xmp_core_alive(segment.get(), 1) == 1);
    CHECK(in_child([&] { MUST_EQ(xmp_core_id(segment.get()), -1); }) == 0);
}

TEST_CASE("a death is found among many threads that each have a claim") {
    const Segment segment;
    constexpr int count = 300;
    xmp_queue* queue = segment.queue(count + 1, 8);
    const Process crowd = having_called([=] {
        static std::atomic<int> claims{0};
        for (int i = 0; i < count; ++i) {
            MUST_EQ(send_now(queue, "held"), 0);
            std::thread([=] { claimed(queue), ++claims, stay_alive(); }).detach();
        }
        while (claims != count) {
            std::this_thread::yield();
        }
        return 0;
    });
    CHECK(in_child([=] {
              for (int round = 0; round < 50; ++round) {
                  MUST_EQ(send_now(queue, "job"), 0);
                  std::thread([=] { claimed(queue); }).join();
                  MUST(all_received(queue) == "job! ");
              }
          }) == 0);
    CHECK(counts(queue) == "0 queued, 300 claimed, 0 reserved");
}

TEST_CASE("a queue is found by its name alone, and tells its shape") {
    const Segment segment(each_machine());
    xmp_queue* found = nullptr;
    CHECK_REFUSED(xmp_segment_find_queue(segment.get(), "queue", &found), ENOENT, "no queue");
    segment.mutex();
    CHECK_REFUSED(xmp_segment_find_queue(segment.get(), "mutex", &found), EEXIST, "not a queue");
    CHECK(xmp_segment_find_queue(segment.get(), "a/b", &found) == EINVAL);
    CHECK(xmp_segment_find_queue(segment.get(), "queue", nullptr) == EINVAL);
    REQUIRE(in_child([&] { MUST_EQ(send_now(segment.queue(5, 77), "hello"), 0); }) == 0);
    REQUIRE(xmp_segment_find_queue(segment.get(), "queue", &found) == 0);
    uint64_t longer[8];
    std::ranges::fill(longer, 9);
    auto* info = reinterpret_cast<xmp_queue_info*>(longer);
    REQUIRE(xmp_queue_get_info(found, info, 2 * sizeof *longer) == 0);
    CHECK(std::ranges::equal(longer, std::array{5U, 77U, 9U, 9U, 9U, 9U, 9U, 9U}));
    REQUIRE(xmp_queue_get_info(found, info, sizeof longer) == 0);
    CHECK(std::ranges::equal(longer, std::array{5U, 77U, 1U, 0U, 0U, 0U, 0U, 0U}));
    CHECK(all_received(found) == "hello ");
}

TEST_SUITE_END();
