// Objects by name, and objects embedded in the program's own memory.
#include <algorithm>
#include <cstring>

#include "fixtures.hpp"

using namespace test;

namespace {

struct Shared {
    xmp_mutex mutex;
    xmp_barrier barrier;
    xmp_cond cond;
    XMP_LINE_ALIGNED int total;
};

// Initialises the objects over garbage, and has three processes use all of them.
void exercise(Shared* shared, const Segment& segment) {
    xmp_cache_invalidate(shared, sizeof *shared);
    std::memset(shared, 0xA5, sizeof *shared);
    shared->total = 0;
    xmp_cache_writeback(shared, sizeof *shared);
    REQUIRE(xmp_mutex_init(&shared->mutex, segment.get()) == 0);
    REQUIRE(xmp_barrier_init(&shared->barrier, segment.get(), 3) == 0);
    REQUIRE(xmp_cond_init(&shared->cond, segment.get()) == 0);
    CHECK(failures_among(3, [&](int) {
              MUST(xmp_barrier_wait(&shared->barrier) <= 0);
              add(&shared->mutex, &shared->total, 1000);
              MUST_EQ(xmp_cond_broadcast(&shared->cond), 0);
              MUST_EQ(xmp_mutex_lock(&shared->mutex), 0);
              while (fresh(&shared->total) != 3000) {
                  MUST_EQ(xmp_cond_wait(&shared->cond, &shared->mutex), 0);
              }
              MUST_EQ(xmp_mutex_unlock(&shared->mutex), 0);
          }) == 0);
}

}  // namespace

TEST_SUITE_BEGIN("objects");

TEST_CASE("objects work embedded in a segment's data, and again when the memory is reused") {
    const Segment segment(each_machine());
    exercise(segment.data<Shared>(), segment);
    exercise(segment.data<Shared>(), segment);
}

TEST_CASE("objects work embedded in memory that is no part of the segment") {
    const Segment segment(each_machine());
    exercise(Mapped<Shared>().get(), segment);
}

TEST_CASE("data starts zeroed on lines of its own, and a name always gives the same") {
    const Segment segment(each_machine());
    for (const size_t size : {1U, XMP_CACHE_LINE - 1U, XMP_CACHE_LINE + 1U, 5000U, 2U}) {
        const std::string name = std::to_string(size);
        auto* bytes = static_cast<char*>(segment.bytes(size, name.c_str()));
        const size_t lines = (size + XMP_CACHE_LINE - 1) / XMP_CACHE_LINE * XMP_CACHE_LINE;
        CHECK(reinterpret_cast<uintptr_t>(bytes) % XMP_CACHE_LINE == 0);
        CHECK(std::all_of(bytes, bytes + lines, [](char byte) { return byte == 0; }));
        std::memset(bytes, 1, lines);
        CHECK(segment.bytes(size, name.c_str()) == bytes);
    }
}

TEST_CASE("processes that create the same names in different orders agree on every one") {
    const Segment segment(each_machine());
    constexpr int names = 101;
    CHECK(failures_among(6, [&](int index) {
              for (int i = 0; i < names; ++i) {
                  const std::string name = std::to_string(i * (index + 1) % names);
                  add(segment.mutex((name + ".lock").c_str()), segment.data<int>(name.c_str()), 1);
              }
          }) == 0);
    for (int i = 0; i < names; ++i) {
        REQUIRE(fresh(segment.data<int>(std::to_string(i).c_str())) == 6);
    }
}

TEST_CASE("when processes race to give one name different sizes, one wins") {
    const Segment segment(each_machine());
    CHECK(failures_among(6, [&](int index) {
              void* data = nullptr;
              const int result =
                  xmp_segment_data(segment.get(), "data", static_cast<size_t>(index) + 1, &data);
              MUST(result == 0 || result == EEXIST);
              if (result == 0) {
                  add(segment.mutex(), segment.data<int>("winners"), 1);
              }
          }) == 0);
    CHECK(fresh(segment.data<int>("winners")) == 1);
}

TEST_CASE("names may be of the greatest length, or hold odd bytes") {
    const Segment segment(each_machine());
    const std::string longest(XMP_NAME_MAX, 'n');
    CHECK(segment.mutex(longest.c_str()) != segment.mutex(longest.c_str() + 1));
    CHECK(segment.mutex("größe \n\xff") != segment.mutex("..."));
}

TEST_CASE("a segment holds all the bytes that it was made for") {
    const Segment segment(each_machine());
    auto* bytes = static_cast<char*>(segment.bytes(1 << 20));
    bytes[(1 << 20) - 1] = 7;
    xmp_cache_writeback(&bytes[(1 << 20) - 1], 1);
    CHECK(in_child([&] { MUST_EQ(fresh(&bytes[(1 << 20) - 1]), 7); }) == 0);
}

TEST_CASE("counters count S32C1I only where it is emulated, and fit the caller's struct") {
    const Machine& machine = each_machine();
    const Segment segment(machine);
    REQUIRE(xmp_mutex_trylock(segment.mutex()) == 0);
    const int core = xmp_core_id(segment.get());
    xmp_counters counters{};
    CHECK(xmp_core_counters(segment.get(), core, &counters, sizeof counters) == 0);
    CHECK((counters.s32c1i_tries != 0) == (machine.backend == XMP_BACKEND_S32C1I));
    CHECK((counters.invalidates != 0) == (machine.cache != XMP_CACHE_COHERENT));

    counters.invalidates = 12345;
    CHECK(xmp_core_counters(segment.get(), core, &counters, sizeof counters.writebacks) == 0);
    CHECK(counters.invalidates == 12345);
    for (const int none : {-1, 1024}) {
        CHECK_REFUSED(xmp_core_counters(segment.get(), none, &counters, sizeof counters), ERANGE,
                      "from 0 to 1023");
    }
}
