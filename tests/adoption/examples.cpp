// The programs in demos/examples.
#include <doctest/doctest.h>

#include <utility>

#include "support/process.hpp"

using namespace test;

namespace {

constexpr const char* all_squares =
    "0 1 4 9 16 25 36 failed 64 81 100 121 144 169 196 225 256 289 324 361\n";

void check_prints(const Finished& run, const std::string& text) {
    CHECK(run.err.empty());
    CHECK(run.out == text);
    CHECK(run.status == 0);
}

Finished run_example(const std::string& name, const std::vector<std::string>& environment = {}) {
    return run_program({EXAMPLES + name + "_example"}, environment);
}

}  // namespace

TEST_SUITE_BEGIN("examples");

TEST_CASE("a mutex in Boost's managed memory counts exactly and survives its owner") {
    check_prints(run_example("boost_interop"), "an owner died\ncounted 20000\n");
}

TEST_CASE("opposite transfers under std::scoped_lock neither deadlock nor lose money") {
    check_prints(run_example("two_mutexes"), "north -10000, south 10000\n");
}

TEST_CASE("each primitive's example survives its kill") {
    check_prints(run_example("mutex"), "the owner died; repairing\nlent 100, kept -100\n");
    check_prints(run_example("recursive_mutex"),
                 "the owner died; repair the data here\none unlock has freed it\n");
    check_prints(run_example("shared_mutex"), "port 8080, retries 5\n");
    check_prints(run_example("condition"), "the answer is 42\n");
    check_prints(run_example("semaphore"), "took one licence, and 1 is left\n");
    check_prints(run_example("barrier"), "a member died\npassed with a new worker\n");
}

TEST_CASE("a pool of workers gives up a job that kills each of them, under any cache") {
    for (const char* cache : {"XMP_CACHE=coherent", "XMP_CACHE=writeback"}) {
        check_prints(run_example("worker_pool", {cache}), all_squares);
    }
}

// The points are those between the library's calls. The crash tests have those within them.
TEST_CASE("a pool of workers has one result for each job, wherever a worker is killed") {
    int point = 0;
    for (bool killed = true; killed; ++point) {
        CAPTURE(point);
        Finished run = run_example(
            "worker_pool", {"LD_PRELOAD=" WORKER_KILLS, "KILL_AT=" + std::to_string(point)});
        killed = std::exchange(run.err, "") == "killed\n";
        check_prints(run, all_squares);
    }
    CHECK(point > 100);
}

TEST_CASE("a viewer in epoll shows every frame that was sent before SIGTERM, under any cache") {
    for (const char* cache : {"XMP_CACHE=coherent", "XMP_CACHE=writeback"}) {
        check_prints(run_example("frames", {cache}), "every frame was shown\n");
    }
}

TEST_CASE("a session cache expires, evicts, and undoes a dead worker's login, under any cache") {
    for (const char* cache : {"XMP_CACHE=coherent", "XMP_CACHE=writeback"}) {
        check_prints(run_example("session_cache", {cache, "XMP_CHECK_SAVES=1"}),
                     "ada is still logged in\nbob is not logged in\nsome sessions were evicted\n");
    }
}
