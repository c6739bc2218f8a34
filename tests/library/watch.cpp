// Descriptors for queues and semaphores.
#include <fcntl.h>
#include <poll.h>
#include <sys/resource.h>

#include <filesystem>

#include "fixtures.hpp"
#include "support/queue.hpp"
#include "support/seccomp.hpp"

using namespace test;

TEST_SUITE_BEGIN("watch");

namespace {

// Watches have threads, so only children make them.

xmp_watch* watch_of(xmp_queue* queue, unsigned event = XMP_CAN_RECEIVE) {
    xmp_watch* watch = nullptr;
    MUST_EQ(xmp_queue_watch(queue, event, &watch), 0);
    return watch;
}

bool is_readable(const xmp_watch* watch, int ms) {
    pollfd wanted{xmp_watch_fd(watch), POLLIN, 0};
    return poll(&wanted, 1, ms) == 1 && wanted.revents == POLLIN;
}

// Each time it is asked, it arms its watch, which must stay quiet for a while and then not.
class Onlooker : public Process {
public:
    explicit Onlooker(const std::function<xmp_watch*()>& make)
        : Process([&](Channel& parent) {
              for (xmp_watch* watch = make();;) {
                  parent.receive();
                  MUST_EQ(xmp_watch_arm(watch), 0);
                  parent.send(is_readable(watch, 10));
                  parent.send(is_readable(watch, -1) && is_readable(watch, 0));
              }
          }) {}

    bool is_woken_by(const std::function<void()>& act) const {
        send();
        const bool early = receive() != 0;
        act();
        return receive() != 0 && !early;
    }
};

long entries_in(const char* directory) {
    return std::distance(std::filesystem::directory_iterator(directory), {});
}

}  // namespace

TEST_CASE("a receiver's descriptor tells of a send, a commit, an abandoned claim and the end") {
    const NoTimer no_timer;
    const Segment segment(each_machine());
    xmp_queue* queue = segment.queue(2, 8);
    const Onlooker onlooker([=] { return watch_of(queue); });
    CHECK(onlooker.is_woken_by([=] { send_now(queue, "sent"); }));
    CHECK(all_received(queue) == "sent ");
    void* place = reserved(queue, "job");
    CHECK(onlooker.is_woken_by([=] { xmp_queue_commit(queue, place, 3); }));
    const void* job = claimed(queue);
    CHECK(onlooker.is_woken_by([=] { xmp_queue_abandon(queue, job); }));
    job = claimed(queue, EOWNERDEAD);
    CHECK(onlooker.is_woken_by(
        [=] { xmp_queue_close(queue), usleep(5000), xmp_queue_done(queue, job); }));
}

TEST_CASE("a sender's descriptor tells of room and of the end") {
    const NoTimer no_timer;
    const Segment segment(each_machine());
    xmp_queue* queue = segment.queue(1, 8);
    const Onlooker onlooker([=] { return watch_of(queue, XMP_CAN_SEND); });
    REQUIRE(send_now(queue, "") == 0);
    CHECK(onlooker.is_woken_by([=] { all_received(queue); }));
    void* place = reserved(queue, "");
    CHECK(onlooker.is_woken_by([=] { xmp_queue_abandon(queue, place); }));
    REQUIRE(send_now(queue, "") == 0);
    CHECK(onlooker.is_woken_by([=] { xmp_queue_close(queue); }));
}

TEST_CASE("a descriptor tells of a dead thread's message, place or permit, and of a post") {
    const Segment segment(each_machine());
    xmp_queue* queue = segment.queue(1, 8);
    const auto after_death = [](const std::function<xmp_watch*()>& make, auto take) {
        Process doomed = having_called(take);
        return Onlooker(make).is_woken_by([&] { doomed.kill(); });
    };
    const auto watch = [](xmp_semaphore* semaphore) {
        xmp_watch* made = nullptr;
        MUST_EQ(xmp_semaphore_watch(semaphore, &made), 0);
        return made;
    };
    CHECK(after_death([=] { return watch_of(queue, XMP_CAN_SEND); },
                      [=] { return reserved(queue, "") == nullptr; }));
    REQUIRE(send_now(queue, "") == 0);
    CHECK(after_death([=] { return watch_of(queue); }, [=] { return claimed(queue) == nullptr; }));
    xmp_semaphore* pool = segment.semaphore(1, XMP_SEMAPHORE_UNDO, "pool");
    CHECK(after_death([=] { return watch(pool); }, [=] { return xmp_semaphore_wait(pool); }));
    xmp_semaphore* plain = segment.semaphore(0);
    CHECK(Onlooker([=] { return watch(plain); }).is_woken_by([=] { xmp_semaphore_post(plain); }));
    CHECK(xmp_semaphore_value(plain) == 1);
}

TEST_CASE("a watch stays quiet while a living worker has the last job of a closed queue") {
    const Segment segment;
    xmp_queue* queue = segment.queue(1, 8);
    REQUIRE(send_now(queue, "") + xmp_queue_close(queue) == 0);
    const Process worker = having_called([=] {
        claimed(queue);
        return is_readable(watch_of(queue), 0) ? 0 : 1;  // its own call would not wait
    });
    CHECK(in_child([=] { MUST(!is_readable(watch_of(queue), 400)); }) == 0);
}

TEST_CASE("300 watches all hear of one message, and those that are ignored delay nobody") {
    const NoTimer no_timer;
    const Segment segment;
    xmp_queue* queue = segment.queue(1, 8);
    const Process watcher([=](Channel& parent) {
        const long files = entries_in("/proc/self/fd");
        std::vector<xmp_watch*> watches(300);
        std::ranges::generate(watches, [=] { return watch_of(queue); });
        parent.send();
        parent.receive();
        for (xmp_watch* watch : watches) {
            MUST(is_readable(watch, -1) && xmp_watch_close(watch) == 0);
        }
        parent.send(entries_in("/proc/self/fd") - files);
    });
    watcher.receive();
    for (int round = 0; round < 3; ++round) {
        const Process receiver =
            asleep_in([=] { return xmp_queue_receive(queue, nullptr, 0, nullptr); });
        REQUIRE(send_now(queue, "") == 0);
        CHECK(receiver.receive() == 0);
    }
    REQUIRE(send_now(queue, "") == 0);
    watcher.send();
    CHECK(watcher.receive() == 0);
}

TEST_CASE("a sender makes no system call once the watch has gone") {
    const Segment segment;
    xmp_queue* queue = segment.queue(3, 8);
    CHECK(in_child([&] {
              xmp_watch* watch = watch_of(queue);
              MUST(!is_readable(watch, 5) && xmp_watch_close(watch) == 0);
              MUST(xmp_core_id(segment.get()) >= 0);
              filter(SYS_futex, SECCOMP_RET_KILL_PROCESS);
              MUST_EQ(send_now(queue, "") + send_now(queue, ""), 0);
          }) == 0);
}

// The sanitizers cannot start a thread in the child of a process that has several.
TEST_CASE("a forked child has a descriptor of its own under the same number" *
          doctest::skip(SANITIZED)) {
    const Segment segment;
    xmp_queue* queue = segment.queue(1, 8);
    CHECK(in_child([=] {
              xmp_watch* watch = watch_of(queue);
              const int number = xmp_watch_fd(watch);
              MUST_EQ(in_child([=] {
                          MUST(xmp_watch_fd(watch) == number && is_readable(watch, 0));
                          MUST(fcntl(number, F_GETFD) == FD_CLOEXEC);
                          MUST(xmp_watch_arm(watch) == 0 && !is_readable(watch, 5));
                          MUST(send_now(queue, "") == 0 && is_readable(watch, -1));
                          MUST(is_readable(watch_of(queue), 0) && xmp_watch_close(watch) == 0);
                      }),
                      0);
              MUST(is_readable(watch, -1));

              // A daemon closes it, uses the number for a file, and forks again.
              MUST_EQ(in_child([=] {
                          MUST_EQ(dup2(open("/dev/zero", O_RDONLY), number), number);
                          MUST_EQ(in_child([=] {
                                      char byte = 1;
                                      MUST_EQ(xmp_watch_arm(watch), EBADF);
                                      MUST_EQ(xmp_watch_close(watch), 0);
                                      MUST(read(number, &byte, 1) == 1 && byte == 0);
                                  }),
                                  0);
                      }),
                      0);
          }) == 0);
}

TEST_CASE("a watch's thread takes no signal and no id, and ends with the segment or the process") {
    xmp_segment_options options = native.options();
    options.max_cores = 2;
    const Segment segment(options);
    xmp_queue* queue = segment.queue(1, 8);
    CHECK(in_child([&] {
              MUST(xmp_core_id(segment.get()) >= 0);
              xmp_watch* watch = watch_of(queue);
              sigset_t term;
              sigemptyset(&term);
              sigaddset(&term, SIGTERM);
              pthread_sigmask(SIG_BLOCK, &term, nullptr);
              MUST(kill(getpid(), SIGTERM) == 0 && !is_readable(watch, 5));
              MUST(xmp_segment_close(segment.get()) == 0 && is_readable(watch, 0));
              MUST(xmp_watch_arm(watch) == EINVAL && last_error_says("has been closed"));
              MUST_EQ(xmp_watch_close(watch), 0);
              MUST_EQ(xmp_watch_close(watch), EINVAL);
          }) == 0);
    CHECK(in_child([=] { watch_of(queue), exit(0); }) == 0);
}

TEST_CASE("bad arguments and a full table of descriptors are refused") {
    const Segment segment;
    xmp_queue* queue = segment.queue(1, 8);
    xmp_watch* watch = nullptr;
    for (const unsigned event : {0U, XMP_CAN_RECEIVE | XMP_CAN_SEND}) {
        CHECK_REFUSED(xmp_queue_watch(queue, event, &watch), EINVAL, "XMP_CAN_SEND");
    }
    CHECK(xmp_queue_watch(nullptr, XMP_CAN_SEND, &watch) == EINVAL);
    CHECK(xmp_queue_watch(queue, XMP_CAN_SEND, nullptr) == EINVAL);
    CHECK(xmp_semaphore_watch(reinterpret_cast<xmp_semaphore*>(queue), &watch) == EINVAL);
    CHECK(xmp_watch_fd(nullptr) == -1);
    CHECK(xmp_watch_arm(nullptr) == EINVAL);
    CHECK(xmp_watch_close(nullptr) == EINVAL);
    CHECK(in_child([&] {
              close(STDIN_FILENO);
              MUST(xmp_watch_fd(watch_of(queue)) > STDERR_FILENO);
              if (!SANITIZED) {  // they need descriptors themselves
                  const rlimit none{0, 0};
                  MUST_EQ(setrlimit(RLIMIT_NOFILE, &none), 0);
                  MUST(xmp_queue_watch(queue, XMP_CAN_SEND, &watch) == EMFILE && watch == nullptr);
              }
          }) == 0);
}

TEST_CASE("closing a watch whose descriptor has gone to a newer one leaves that alone") {
    const Segment segment;
    xmp_queue* queue = segment.queue(2, 8);
    CHECK(in_child([=] {
              xmp_watch* stale = watch_of(queue);
              const int number = xmp_watch_fd(stale);
              close(number);
              xmp_watch* newer = watch_of(queue);
              MUST_EQ(xmp_watch_fd(newer), number);
              MUST_EQ(xmp_watch_close(stale) + xmp_watch_arm(newer), 0);
          }) == 0);
}

TEST_CASE("a watch may be armed while another thread closes its segment") {
    const Name name;
    CHECK(in_child([&] {
              for (int round = 0; round < 300; ++round) {
                  xmp_segment* segment = nullptr;
                  xmp_queue* queue = nullptr;
                  MUST_EQ(xmp_segment_open(&segment, name.c_str(), nullptr), 0);
                  MUST_EQ(xmp_segment_queue(segment, "queue", 2, 8, &queue), 0);
                  xmp_watch* watch = watch_of(queue);
                  const std::jthread closer(xmp_segment_close, segment);
                  while (xmp_watch_arm(watch) == 0) {
                  }
                  MUST_EQ(xmp_watch_close(watch), 0);
              }
          }) == 0);
}

TEST_SUITE_END();
