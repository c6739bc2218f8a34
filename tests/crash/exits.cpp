// A process closes a segment, in exit() or before, while another of its threads is still at work.
#include <latch>
#include <thread>

#include <xmp/xmp.hpp>

#include "peers.hpp"

using namespace test;

TEST_SUITE_BEGIN("exits");

namespace {

// One of everything that a thread can hold.
struct Holdings {
    explicit Holdings(xmp_segment* segment) {
        MUST_EQ(xmp_segment_mutex(segment, "mutex", &mutex) +
                    xmp_segment_rwlock(segment, "read", &read) +
                    xmp_segment_rwlock(segment, "written", &written) +
                    xmp_segment_semaphore(segment, "pool", 1, XMP_SEMAPHORE_UNDO, &pool) +
                    xmp_segment_queue(segment, "queue", 1, 1, &queue),
                0);
    }

    // Returns once a new thread, which stays, holds them all.
    void take_in_thread() const {
        std::latch taken(1);
        std::thread([&, it = *this] {
            MUST(xmp_queue_send(it.queue, "", 0) == 0 && it.try_all() == 5);
            taken.count_down();
            stay_alive();
        }).detach();
        taken.wait();
    }

    // How many the caller gets.
    int try_all() const {
        const void* message = nullptr;
        const int results[] = {xmp_mutex_trylock(mutex), xmp_rwlock_trywrlock(written),
                               xmp_rwlock_trywrlock(read), xmp_semaphore_trywait(pool),
                               xmp_queue_claim(queue, &message, nullptr, 0)};
        if (results[2] == 0) {
            MUST_EQ(xmp_rwlock_unlock(read) + xmp_rwlock_rdlock(read), 0);
        }
        return static_cast<int>(std::ranges::count_if(
            results, [](int result) { return result == 0 || result == EOWNERDEAD; }));
    }

    xmp_mutex* mutex = nullptr;
    xmp_rwlock* read = nullptr;
    xmp_rwlock* written = nullptr;
    xmp_semaphore* pool = nullptr;
    xmp_queue* queue = nullptr;
};

// These are for exit handlers, which take no arguments.
const Channel* line_to_parent = nullptr;
const char* segment_name = nullptr;
xmp_segment_options segment_options;
xmp_segment* handle = nullptr;

void linger() {
    line_to_parent->send();
    stay_alive();
}

void start_work() {
    MUST_EQ(xmp_segment_open(&handle, segment_name, &segment_options), 0);
    Holdings(handle).take_in_thread();
}

void close_handle() {
    MUST_EQ(xmp_segment_close(handle), 0);
}

struct Service {
    Service() { start_work(); }
    ~Service() { close_handle(); }
};

}  // namespace

TEST_CASE("a thread's holds pass on only when the exit is over, however the exit closes") {
    // clang-format off
    const std::pair<const char*, void (*)()> exits[] = {
        {"a static segment", [] {
            static const xmp::segment segment(segment_name, segment_options);
            Holdings(segment.native_handle()).take_in_thread();
            std::exit(0);
        }},
        {"an object that used it while it was made", [] { static const Service it; std::exit(0); }},
        {"a late handler", [] { start_work(); std::atexit(close_handle); std::exit(0); }},
        {"a stranger's exit", [] {
            start_work();
            std::atexit(close_handle);
            std::thread([] { std::exit(0); }).join();
        }},
        {"a handler's helper", [] {
            std::atexit([] { std::thread(close_handle).join(); });
            start_work();
            std::exit(0);
        }},
        {"quick_exit", [] { start_work(); std::at_quick_exit(close_handle); std::quick_exit(0); }},
    };
    // clang-format on
    for (const auto& way : exits) {
        for (const uint32_t flags : {0U, XMP_SEGMENT_TEMPORARY}) {
            INFO(std::string(way.first), ", flags ", flags);
            const Name name;
            segment_name = name.c_str();
            segment_options = native.options();
            segment_options.flags = flags;
            Process leaver([&](Channel& parent) {
                line_to_parent = &parent;
                std::atexit(linger);
                std::at_quick_exit(linger);
                way.second();
            });
            leaver.receive();
            const Process heir([&](Channel& parent) {
                const xmp::segment segment(segment_name, segment_options);
                const Holdings holdings(segment.native_handle());
                parent.send(holdings.try_all());
                parent.receive();
                parent.send(holdings.try_all());
            });
            CHECK(heir.receive() == 0);
            leaver.kill();
            heir.send();
            CHECK(heir.receive() == 5);
        }
    }
}

TEST_CASE("an exit removes a temporary segment that no other thread is using") {
    const Name name;
    CHECK(in_child([&] {
              xmp::segment::options options;
              options.flags = XMP_SEGMENT_TEMPORARY;
              static xmp::segment segment(name.c_str(), options);
              std::thread([] { segment.mutex("mutex"); }).join();
              std::exit(0);
          }) == 0);
    CHECK(access(name.path().c_str(), F_OK) != 0);
}

TEST_CASE("an exit leaves the data mapped for a thread that has no id") {
    const Name name;
    CHECK(in_child([&] {
              static volatile int* data = nullptr;
              std::atexit([] { std::thread([] { *data = 1; }).join(); });
              static xmp::segment segment(name.c_str());
              data = &segment.data<int>("data");
              std::exit(0);
          }) == 0);
}

TEST_CASE("after a close, a thread that is still in its critical section cannot reach the data") {
    const Segment segment;
    xmp_mutex* mutex = segment.mutex();
    volatile int* data = segment.data<int>();
    const Process closer = having_called([&] {
        static std::latch locked(1);
        std::thread([=] {
            MUST_EQ(xmp_mutex_lock(mutex), 0);
            for (locked.count_down();; sched_yield()) {
                *data = 1;
            }
        }).detach();
        locked.wait();
        return xmp_segment_close(segment.get());
    });
    REQUIRE(xmp_mutex_trylock(mutex) == EOWNERDEAD);
    *data = 2;
    usleep(20'000);
    CHECK(*data == 2);
}

TEST_SUITE_END();
