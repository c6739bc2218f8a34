// What a program with plain pointers sees on the simulator.
#include <doctest/doctest.h>
#include <unistd.h>

#include <cerrno>
#include <cstdlib>
#include <thread>

#include "support/process.hpp"
#include "support/segment.hpp"

using namespace test;

namespace {

struct Fields {
    int first;
    int neighbour;
    alignas(XMP_CACHE_LINE) int apart;
};

void write_back(const int& field) {
    xmp_cache_writeback(&field, sizeof field);
}

// An eviction may hide a mistake, so it need only corrupt under most seeds. Its correction never
// may.
void check_corrupts(bool (*is_right)(const Segment&, Fields&, bool corrected)) {
    constexpr int seeds = 20;
    int corrupted = 0;
    for (uint64_t seed = 1; seed <= seeds; ++seed) {
        for (const bool corrected : {false, true}) {
            const Segment segment(writeback.options(seed));
            const bool right = is_right(segment, *segment.data<Fields>(), corrected);
            CHECK((right || !corrected));
            corrupted += right ? 0 : 1;
        }
    }
    CHECK(corrupted > seeds / 2);
}

}  // namespace

TEST_SUITE_BEGIN("programs");

TEST_CASE("writing back after the unlock loses an update") {
    check_corrupts([](const Segment& segment, Fields& data, bool corrected) {
        xmp_mutex* mutex = segment.mutex();
        const auto add = [&](Channel& parent) {
            MUST_EQ(xmp_mutex_lock_data(mutex, &data.first, sizeof(int)), 0);
            ++data.first;
            MUST_EQ(xmp_mutex_unlock_data(mutex, &data.first, corrected ? sizeof(int) : 0), 0);
            parent.send();
            parent.receive();
            write_back(data.first);
        };
        Process one(add);
        one.receive();
        Process other(add);
        other.receive();
        for (Process* process : {&one, &other}) {
            process->send();
            REQUIRE(process->join() == 0);
        }
        return fresh(&data.first) == 2;
    });
}

TEST_CASE("invalidating a field loses its neighbour's unwritten change") {
    check_corrupts([](const Segment&, Fields& data, bool corrected) {
        int& changed = corrected ? data.apart : data.neighbour;
        changed = 1;
        xmp_cache_invalidate(&data.first, sizeof(int));
        return changed == 1;
    });
}

TEST_CASE("of two cores that write back one line, the last overwrites the other") {
    check_corrupts([](const Segment&, Fields& data, bool corrected) {
        int& theirs = corrected ? data.apart : data.neighbour;
        data.first = 1;
        REQUIRE(in_child([&] { write_back(theirs = 2); }) == 0);
        write_back(data.first);
        return fresh(&data.first) == 1 && fresh(&theirs) == 2;
    });
}

TEST_CASE("a load with no invalidate is stale") {
    check_corrupts([](const Segment&, Fields& data, bool corrected) {
        REQUIRE(in_child([&] { write_back(data.first = 1); }) == 0);
        return (corrected ? fresh(&data.first) : data.first) == 1;
    });
}

TEST_CASE("a forked child neither sees nor publishes its parent's unwritten stores") {
    const Segment segment(writeback);
    Fields& data = *segment.data<Fields>();
    write_back(data.apart = 2);
    data.first = 1;
    CHECK(in_child([&] {
              MUST_EQ(data.apart, 2);
              MUST_EQ(data.first, 0);
              write_back(data.first);
              MUST_EQ(fresh(&data.first), 0);
              data.apart = 3;
          }) == 0);
    CHECK(data.first == 1);
    CHECK(data.apart == 2);
}

TEST_CASE("the threads of a process share its cache") {
    const Segment segment(writeback);
    Fields& data = *segment.data<Fields>();
    std::thread([&] { data.first = 1; }).join();
    CHECK(data.first == 1);
    CHECK(in_child([&] { MUST_EQ(fresh(&data.first), 0); }) == 0);
    write_back(data.first);
    CHECK(in_child([&] { MUST_EQ(fresh(&data.first), 1); }) == 0);
}

TEST_CASE("write-through needs no write-back, spares neighbours, and is still stale") {
    const Segment segment(writethrough);
    xmp_mutex* mutex = segment.mutex();
    Fields& data = *segment.data<Fields>();
    CHECK(in_child([&] {
              data.neighbour = 2;
              xmp_mutex_owner(mutex);
          }) == 0);
    CHECK(data.neighbour == 0);
    data.first = 1;
    CHECK(fresh(&data.first) == 1);
    CHECK(data.neighbour == 2);
}

TEST_CASE("write-through finds every store in large data, even the kernel's") {
    constexpr size_t size = 8 << 20;
    constexpr size_t rounds = 400;  // enough for the list of touched pages to be dropped
    xmp_segment_options options = writethrough.options();
    options.size = 2 * size;
    const Segment segment(options);
    xmp_mutex* mutex = segment.mutex();
    auto* data = static_cast<char*>(segment.bytes(size));
    const auto place = [&](size_t round) { return data + round % 150 * 50'021 + round; };

    Process writer([&](Channel& parent) {
        int line[2];
        MUST_EQ(pipe(line), 0);
        for (size_t round = 0; round < rounds; ++round) {
            if (round % 2 == 0) {
                *place(round) = 'x';
            } else {
                MUST_EQ(write(line[1], "x", 1), 1);
                MUST_EQ(read(line[0], place(round), 1), 1);
            }
            xmp_mutex_owner(mutex);
        }
        parent.send();
        parent.receive();
    });
    writer.receive();
    for (size_t round = 0; round < rounds; ++round) {
        REQUIRE(fresh(place(round)) == 'x');
    }
}

TEST_CASE("counters count a core's lines and tries") {
    const Segment segment(writeback);
    xmp_mutex* mutex = segment.mutex();
    auto* data = static_cast<char*>(segment.bytes(size_t{4} * XMP_CACHE_LINE));
    const auto counters = [&] {
        xmp_counters now{};
        REQUIRE(xmp_core_counters(segment.get(), xmp_core_id(segment.get()), &now, sizeof now) ==
                0);
        return now;
    };
    const xmp_counters before = counters();
    xmp_cache_writeback(data + XMP_CACHE_LINE - 1, 2);
    xmp_cache_invalidate(data, size_t{3} * XMP_CACHE_LINE);
    xmp_cache_invalidate(data, 0);
    CHECK(counters().writebacks == before.writebacks + 2);
    CHECK(counters().invalidates == before.invalidates + 3);
    for (int i = 0; i < 500; ++i) {
        REQUIRE(xmp_mutex_trylock(mutex) == 0);
        REQUIRE(xmp_mutex_unlock(mutex) == 0);
    }
    const uint64_t failures = counters().s32c1i_failures - before.s32c1i_failures;
    CHECK(failures > 0);
    CHECK(counters().s32c1i_tries - before.s32c1i_tries == 500 + failures);
    CHECK(counters().evictions > before.evictions);
}

TEST_CASE("XMP_CACHE and XMP_SEED put an unchanged program on the simulator") {
    const Name name;
    CHECK(in_child([&] {
              unsetenv("XMP_BACKEND");
              setenv("XMP_CACHE", "writeback", 1);
              setenv("XMP_SEED", "7", 1);
              xmp_segment* segment = nullptr;
              void* data = nullptr;
              xmp_segment_options got = XMP_SEGMENT_OPTIONS_INIT;
              MUST_EQ(xmp_segment_open(&segment, name.c_str(), nullptr), 0);
              MUST_EQ(xmp_segment_get_options(segment, &got), 0);
              MUST(got.backend == XMP_BACKEND_S32C1I && got.seed == 7);
              MUST_EQ(xmp_segment_data(segment, "data", 1, &data), 0);
              *static_cast<char*>(data) = 1;
              MUST_EQ(in_child([&] { MUST_EQ(*static_cast<char*>(data), 0); }), 0);
          }) == 0);
}

TEST_CASE("the native backend on a simulated cache is refused by name") {
    const Name name;
    for (const Machine& machine : {writeback, writethrough}) {
        xmp_segment_options options = machine.options();
        options.backend = XMP_BACKEND_NATIVE;
        xmp_segment* segment = nullptr;
        CHECK(xmp_segment_open(&segment, name.c_str(), &options) == EINVAL);
        CHECK(last_error_says("native"));
        CHECK(last_error_says(machine.name));
        CHECK(access(name.path().c_str(), F_OK) != 0);
    }
}
