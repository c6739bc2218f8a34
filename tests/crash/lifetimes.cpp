// How a segment ends: temporary ones, removal of unused ones, and races among all of those.
#include <sys/resource.h>

#include <atomic>
#include <filesystem>
#include <fstream>
#include <latch>
#include <random>
#include <thread>

#include "peers.hpp"

using namespace test;
using std::filesystem::exists;

TEST_SUITE_BEGIN("lifetimes");

namespace {

xmp_segment_options with_flags(uint32_t flags) {
    xmp_segment_options options = small(16);
    options.flags = flags;
    return options;
}

// For children.
struct User {
    User(const Name& name, uint32_t flags) {
        const xmp_segment_options options = with_flags(flags);
        MUST_EQ(xmp_segment_open(&segment, name.c_str(), &options), 0);
        MUST_EQ(xmp_segment_mutex(segment, "mutex", &mutex), 0);
        MUST_EQ(xmp_segment_data(segment, "visits", sizeof(int), &visits), 0);
    }

    int visit() const { return ++*static_cast<int*>(visits); }

    xmp_segment* segment = nullptr;
    xmp_mutex* mutex = nullptr;
    void* visits = nullptr;
};

// Reports how many visits the segment has had, and closes it when it is sent a word.
Process visitor(const Name& name, uint32_t flags, int expected) {
    Process process([&](Channel& parent) {
        const User user(name, flags);
        parent.send(user.visit());
        parent.receive();
        MUST_EQ(xmp_segment_close(user.segment), 0);
    });
    REQUIRE(process.receive() == expected);
    return process;
}

void dismiss(Process& process) {
    process.send();
    REQUIRE(process.join() == 0);
}

}  // namespace

TEST_CASE("a temporary segment goes with its last close, whoever created it") {
    const Name name;
    Process creator = visitor(name, XMP_SEGMENT_TEMPORARY, 1);
    Process guest = visitor(name, 0, 2);
    dismiss(creator);
    CHECK(exists(name.path()));
    dismiss(guest);
    CHECK_FALSE(exists(name.path()));
}

TEST_CASE("the flag matters only to the creator") {
    const Name name;
    REQUIRE(try_open(name) == 0);
    REQUIRE(try_open(name, with_flags(XMP_SEGMENT_TEMPORARY)) == 0);
    CHECK(exists(name.path()));
}

TEST_CASE("a temporary segment starts afresh once all its users have died, and not before") {
    const Name name;
    Process first = visitor(name, XMP_SEGMENT_TEMPORARY, 1);
    Process later = visitor(name, 0, 2);
    first.kill();
    visitor(name, XMP_SEGMENT_TEMPORARY, 3).kill();
    CHECK(try_open(name, with_flags(XMP_SEGMENT_CREATE_ONLY)) == EEXIST);
    later.kill();
    visitor(name, XMP_SEGMENT_TEMPORARY | XMP_SEGMENT_CREATE_ONLY, 1).kill();
    CHECK(try_open(name, with_flags(XMP_SEGMENT_OPEN_ONLY)) == ENOENT);
}

TEST_CASE("a forked child, a second open and a closed descriptor each leave a segment in use") {
    const Name name;
    CHECK(in_child([&] {
              const User user(name, XMP_SEGMENT_TEMPORARY);
              MUST_EQ(try_open(name), 0);
              close_files();
              MUST_EQ(in_child([&] { xmp_segment_close(user.segment); }), 0);
              MUST_EQ(xmp_segment_unlink_unused(name.c_str()), EBUSY);
              Process child([&](Channel& parent) {
                  parent.receive();
                  MUST_EQ(xmp_segment_close(user.segment), 0);
              });
              MUST_EQ(xmp_segment_close(user.segment), 0);
              MUST(exists(name.path()));
              child.send();
              MUST_EQ(child.join(), 0);
          }) == 0);
    CHECK_FALSE(exists(name.path()));
}

TEST_CASE("a close removes a temporary segment though another thread has used it and lives on") {
    const Name name;
    CHECK(in_child([&] {
              const User user(name, XMP_SEGMENT_TEMPORARY);
              std::latch used(1);
              std::thread([&] {
                  MUST_EQ(xmp_mutex_lock(user.mutex), 0);
                  used.count_down();
                  stay_alive();
              }).detach();
              used.wait();
              MUST_EQ(xmp_segment_close(user.segment), 0);
              MUST(!exists(name.path()));
          }) == 0);
}

TEST_CASE("the last close of a temporary segment leaves a successor under its name alone") {
    const Name name;
    Process old = visitor(name, XMP_SEGMENT_TEMPORARY, 1);
    REQUIRE(xmp_segment_unlink(name.c_str()) + try_open(name) == 0);
    dismiss(old);
    CHECK(exists(name.path()));
}

TEST_CASE("only an unused segment is removed as unused") {
    const Name name;
    CHECK(xmp_segment_unlink_unused(name.c_str()) == ENOENT);
    Process user = visitor(name, 0, 1);
    CHECK_REFUSED(xmp_segment_unlink_unused(name.c_str()), EBUSY, "in use");
    user.kill();
    CHECK(xmp_segment_unlink_unused(name.c_str()) == 0);
    std::ofstream(name.path()) << "another program's memory";
    CHECK(xmp_segment_unlink_unused(name.c_str()) == EPROTO);
    CHECK(exists(name.path()));
}

TEST_CASE("a process can find out that its segment's name is gone, or has gone to another") {
    const Segment segment;
    CHECK(xmp_segment_linked(segment.get()) == 1);
    REQUIRE(unlink(segment.name().path().c_str()) == 0);
    CHECK(xmp_segment_linked(segment.get()) == 0);
    REQUIRE(try_open(segment.name()) == 0);
    CHECK(xmp_segment_linked(segment.get()) == 0);
    CHECK(xmp_segment_linked(nullptr) == 0);
}

TEST_CASE("with no descriptor to spare, removing a segment says why it cannot") {
    const Segment segment;
    CHECK(in_child([&] {
              const rlimit none{};
              MUST_EQ(setrlimit(RLIMIT_NOFILE, &none), 0);
              MUST_EQ(xmp_segment_unlink(segment.name().c_str()), EMFILE);
              MUST(last_error_says("no file descriptor is free"));
          }) == 0);
}

TEST_CASE("a segment that is smaller than was asked for names both sizes when it is full") {
    const Segment segment(small(2));
    xmp_segment_options options = small(2);
    options.size = 65536;
    REQUIRE(try_open(segment.name(), options) == 0);
    void* data = nullptr;
    CHECK_REFUSED(xmp_segment_data(segment.get(), "data", 10'000, &data), ENOSPC,
                  "has size 8192, though it was opened with 65536");
}

TEST_CASE("a wait to open a segment is not taken for a deadlock") {
    // The kernel would, were these POSIX locks: each process holds one and waits for the other.
    using xmp::os::ByteLock;
    const Name wanted;
    const Name other;
    const auto open_file = [](const Name& name) {
        return open(name.path().c_str(), O_RDWR | O_CREAT, 0600);
    };
    const Process opener([&](Channel& parent) {
        const ByteLock held(open_file(other), 0, ByteLock::wait);
        parent.send();
        parent.receive();
        parent.send(try_open(wanted));
    });
    opener.receive();
    Process rival([&](Channel&) {
        const ByteLock held(open_file(wanted), 0, ByteLock::wait);
        const ByteLock awaited(open_file(other), 0, ByteLock::wait);
    });
    rival.await_sleep("setlk");
    opener.send();
    opener.await_sleep("setlk");
    rival.kill();
    CHECK(opener.receive() == 0);
}

TEST_CASE("threads of two processes open two segments in opposite orders") {
    const Name names[2];
    CHECK(failures_among(2, [&](int process) {
              const auto churn = [&](int thread) {
                  for (int i = 0; i < 200; ++i) {
                      MUST_EQ(try_open(names[(process + thread + i) % 2],
                                       with_flags(XMP_SEGMENT_TEMPORARY)),
                              0);
                  }
              };
              const std::jthread threads[] = {std::jthread(churn, 0), std::jthread(churn, 1)};
          }) == 0);
    CHECK_FALSE(exists(names[0].path()));
    CHECK_FALSE(exists(names[1].path()));
}

TEST_CASE("opens, closes, kills and removals race for 10,000 rounds, with never two owners") {
    constexpr int workers = 4;
    struct Oracle {
        std::atomic<int> rounds;
        std::atomic<int> removals;
        std::atomic<int> inside;           // the owner's life, which is never 0
        std::atomic<int> killed[workers];  // the last life of each worker that may have ended
    };
    const Mapped<Oracle> oracle;
    const Name name;
    const auto worker = [&](int life) {
        return std::make_unique<Process>([&](Channel&) {
            for (std::mt19937 random(static_cast<uint32_t>(life));; ++oracle->rounds) {
                const User user(name, random() % 2 == 0 ? XMP_SEGMENT_TEMPORARY : 0);
                const int locked = xmp_mutex_lock(user.mutex);
                MUST(locked == 0 || locked == EOWNERDEAD);
                const int last = oracle->inside.exchange(life);
                MUST(last == 0 || last <= oracle->killed[last % workers]);
                sched_yield();
                MUST_EQ(xmp_segment_linked(user.segment), 1);
                MUST_EQ(oracle->inside.exchange(0), life);
                MUST_EQ(xmp_mutex_unlock(user.mutex) + xmp_segment_close(user.segment), 0);
                const int removed = xmp_segment_unlink_unused(name.c_str());
                MUST(removed == 0 || removed == EBUSY || removed == ENOENT);
                oracle->removals += removed != EBUSY ? 1 : 0;
                usleep(static_cast<useconds_t>(random() % 400));
            }
        });
    };
    std::unique_ptr<Process> crew[workers];
    const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(200);
    for (int life = workers; oracle->rounds < 10'000; ++life) {
        REQUIRE(std::chrono::steady_clock::now() < deadline);
        if (std::unique_ptr<Process>& victim = crew[life % workers]) {
            oracle->killed[life % workers] = life - workers;
            kill(victim->pid(), SIGKILL);
            REQUIRE(victim->join() == 128 + SIGKILL);
        }
        crew[life % workers] = worker(life);
        usleep(2000);
    }
    CHECK(oracle->removals > 0);
}

TEST_SUITE_END();
