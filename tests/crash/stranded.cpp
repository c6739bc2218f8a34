// A core changes a predicate and dies before it can signal.
#include <thread>

#include "peers.hpp"

using namespace test;

TEST_SUITE_BEGIN("stranded");

namespace {

struct Monitor {
    explicit Monitor(const Machine& machine) : segment(machine) {}

    void repair_if(int result) const {
        MUST_EQ(result == EOWNERDEAD ? xmp_mutex_consistent(mutex) : result, 0);
    }

    Process waiter() const {
        return asleep_in([this] {
            repair_if(xmp_mutex_lock(mutex));
            while (fresh(go) == 0) {
                repair_if(xmp_cond_wait(cond, mutex));
            }
            return xmp_mutex_unlock(mutex);
        });
    }

    void set_go() const {
        MUST_EQ(xmp_mutex_lock(mutex), 0);
        *go = 1;
        xmp_cache_writeback(go, sizeof *go);
    }

    void set_go_and_unlock() const {
        set_go();
        MUST_EQ(xmp_mutex_unlock(mutex), 0);
    }

    // Reports the result of one wait that is long enough for two searches for deaths.
    Process timed_waiter() const {
        return asleep_in([this] {
            MUST_EQ(xmp_mutex_lock(mutex), 0);
            return xmp_cond_wait_for(cond, mutex, 600 * millisecond);
        });
    }

    const Segment segment;
    xmp_mutex* mutex = segment.mutex();
    xmp_cond* cond = segment.cond();
    int* go = segment.data<int>();
};

}  // namespace

TEST_CASE("every waiter returns, wherever the setter dies and whoever locks first") {
    using Story = void (*)(const Monitor&);
    // clang-format off
    const std::pair<const char*, Story> stories[] = {
        {"holding the mutex", [](const Monitor& it) { it.set_go(); raise(SIGKILL); }},
        {"after the unlock", [](const Monitor& it) { it.set_go_and_unlock(); raise(SIGKILL); }},
        {"silently", [](const Monitor& it) { it.set_go_and_unlock(); drop_robust_list(); }},
        {"and a third repairs", [](const Monitor& it) {
            in_child([&] { it.set_go(); });
            it.repair_if(xmp_mutex_lock(it.mutex));
            MUST_EQ(xmp_mutex_unlock(it.mutex), 0);
            stay_alive();
        }},
        {"and its id is reused", [](const Monitor& it) {
            std::thread([&] { it.set_go_and_unlock(); }).join();
            MUST(xmp_core_id(it.segment.get()) >= 0);
            stay_alive();
        }},
    };
    // clang-format on
    for (const Machine& machine : {native, writeback}) {
        for (const auto& story : stories) {
            INFO(std::string(story.first));
            const Monitor monitor(machine);
            const Process waiters[] = {monitor.waiter(), monitor.waiter(), monitor.waiter()};
            const Process setter([&](Channel&) { story.second(monitor); });
            for (const Process& waiter : waiters) {
                CHECK(waiter.receive() == 0);
            }
        }
    }
}

TEST_CASE("neither time, an earlier death nor an orderly close ends a wait") {
    const Monitor monitor(native);
    having_called([&] { return std::min(xmp_core_id(monitor.segment.get()), 0); }).kill();
    const Process waiter = monitor.timed_waiter();
    CHECK(in_child([&] {
              monitor.set_go_and_unlock();
              MUST_EQ(xmp_segment_close(monitor.segment.get()), 0);
          }) == 0);
    CHECK(waiter.receive() == ETIMEDOUT);
}

TEST_CASE("an owner that closes the segment with the mutex held ends the wait") {
    const Monitor monitor(native);
    const Process waiter = monitor.waiter();
    const Process closer = having_called([&] {
        monitor.set_go();
        return xmp_segment_close(monitor.segment.get());
    });
    CHECK(waiter.receive() == 0);
}

TEST_SUITE_END();
