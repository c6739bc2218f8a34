// The programs in demos/examples.
#include <doctest/doctest.h>

#include "support/process.hpp"

using namespace test;

namespace {

void check_prints(const Finished& run, const std::string& text) {
    CHECK(run.err.empty());
    CHECK(run.out == text);
    CHECK(run.status == 0);
}

}  // namespace

TEST_SUITE_BEGIN("examples");

TEST_CASE("a mutex in Boost's managed memory counts exactly and survives its owner") {
    check_prints(run_program({EXAMPLES "boost_interop"}), "an owner died\ncounted 20000\n");
}

TEST_CASE("opposite transfers under std::scoped_lock neither deadlock nor lose money") {
    check_prints(run_program({EXAMPLES "two_mutexes"}), "north -10000, south 10000\n");
}

TEST_CASE("a pool of workers loses no job when one is killed, under any cache") {
    for (const char* cache : {"XMP_CACHE=coherent", "XMP_CACHE=writeback"}) {
        check_prints(run_program({EXAMPLES "worker_pool"}, {cache}),
                     "job 7 was taken over from a dead worker\nall 20 jobs are done\n");
    }
}
