// The programs in demos/examples.
#include <doctest/doctest.h>

#include <filesystem>

#include "support/process.hpp"
#include "support/segment.hpp"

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

TEST_CASE("a C producer and a C++ consumer meet, whichever starts first, under any cache") {
    for (const char* cache : {"coherent", "writeback"}) {
        const Name name;
        const auto start = [&](const char* program) {
            return Process([&](Channel&) {
                setenv("XMP_CACHE", cache, 1);
                exec_program({program, name.c_str()});
            });
        };
        Process producer = start(EXAMPLES "producer");
        producer.await_sleep();
        check_prints(run_program({EXAMPLES "consumer", name.c_str()}), "sum 500500\n");
        CHECK(producer.join() == 0);

        Process consumer = start(EXAMPLES "consumer");
        consumer.await_sleep();
        check_prints(run_program({EXAMPLES "producer", name.c_str()}), "");
        CHECK(consumer.join() == 0);
        CHECK_FALSE(std::filesystem::exists(name.path()));
    }
}
