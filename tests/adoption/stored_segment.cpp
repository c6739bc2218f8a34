// Today's library must go on where the one that ran make_stored_segment.c left off.
#include <doctest/doctest.h>

#include <bit>
#include <fstream>

#include "support/process.hpp"
#include "support/segment.hpp"

using namespace test;

namespace {

constexpr bool built_like_the_image =
    XMP_CACHE_LINE == 64 && std::endian::native == std::endian::little;

void check_contents(xmp_segment* segment) {
    xmp_segment_options options = XMP_SEGMENT_OPTIONS_INIT;
    MUST_EQ(xmp_segment_get_options(segment, &options), 0);
    MUST(options.size == 8192 && options.max_cores == 6 && options.seed == 1234);

    // A lookup that missed would create, so each name is first shown to be taken.
    void* data = nullptr;
    for (const char* name : {"greeting", "embedded", "cond", "free", "used", "abandoned"}) {
        MUST_EQ(xmp_segment_data(segment, name, 1, &data), EEXIST);
    }
    MUST_EQ(xmp_segment_data(segment, "new", 1000, &data), 0);
    MUST(std::string(static_cast<char*>(data), 1000) == std::string(1000, '\0'));
    MUST_EQ(xmp_segment_data(segment, "greeting", 100, &data), 0);
    MUST(std::string(static_cast<char*>(data)) == "written in format 1");
    MUST_EQ(xmp_segment_data(segment, "embedded", sizeof(xmp_mutex), &data), 0);
    MUST_EQ(xmp_mutex_lock(static_cast<xmp_mutex*>(data)), 0);

    xmp_mutex* mutex = nullptr;
    xmp_cond* cond = nullptr;
    MUST_EQ(xmp_segment_mutex(segment, "free", &mutex), 0);
    MUST_EQ(xmp_segment_cond(segment, "cond", &cond), 0);
    MUST_EQ(xmp_mutex_lock(mutex), 0);
    MUST_EQ(xmp_cond_wait_for(cond, mutex, 0), ETIMEDOUT);
    MUST_EQ(xmp_segment_mutex(segment, "abandoned", &mutex), 0);
    MUST_EQ(xmp_mutex_lock(mutex), EOWNERDEAD);

    xmp_barrier* barrier = nullptr;
    MUST_EQ(xmp_segment_barrier(segment, "used", 1, &barrier), 0);
    MUST_EQ(xmp_barrier_wait(barrier), XMP_BARRIER_SERIAL);
    MUST_EQ(xmp_segment_barrier(segment, "broken", 2, &barrier), 0);
    MUST_EQ(xmp_barrier_wait(barrier), EOWNERDEAD);
    MUST_EQ(xmp_barrier_broken_by(barrier), 0);
    MUST_EQ(xmp_barrier_reset(barrier), 0);
    MUST_EQ(xmp_barrier_wait_for(barrier, 0), ETIMEDOUT);
}

}  // namespace

TEST_SUITE_BEGIN("stored-segment");

TEST_CASE("a stored segment of format 1 keeps its objects, its data and its dead core") {
    const Finished unpacked = run_program({"gzip", "-dc", STORED_SEGMENT});
    REQUIRE(unpacked.status == 0);
    const Name name;
    std::ofstream(name.path()) << unpacked.out;
    CHECK(in_child([&] {
              xmp_segment* segment = nullptr;
              MUST_EQ(xmp_segment_open(&segment, name.c_str(), nullptr),
                      built_like_the_image ? 0 : EPROTO);
              if (built_like_the_image) {
                  check_contents(segment);
              }
          }) == 0);
}
