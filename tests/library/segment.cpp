// Opening, sharing, closing and removing segments, and their settings.
#include <sys/stat.h>
#include <unistd.h>

#include <atomic>
#include <cstring>
#include <filesystem>

#include "fixtures.hpp"

using namespace test;

namespace {

xmp_segment_options options_of(xmp_segment* segment) {
    xmp_segment_options options = XMP_SEGMENT_OPTIONS_INIT;
    MUST_EQ(xmp_segment_get_options(segment, &options), 0);
    return options;
}

xmp_segment* must_open(const Name& name, const xmp_segment_options* options = nullptr) {
    xmp_segment* segment = nullptr;
    MUST_EQ(xmp_segment_open(&segment, name.c_str(), options), 0);
    return segment;
}

// Finds the mutex and the counter by name. For children.
int* add_by_name(xmp_segment* segment, int times) {
    xmp_mutex* mutex = nullptr;
    void* total = nullptr;
    MUST_EQ(xmp_segment_mutex(segment, "mutex", &mutex), 0);
    MUST_EQ(xmp_segment_data(segment, "data", sizeof(int), &total), 0);
    add(mutex, static_cast<int*>(total), times);
    return static_cast<int*>(total);
}

}  // namespace

TEST_SUITE_BEGIN("segment");

TEST_CASE("processes that race to create a segment and its objects all get the same ones") {
    const xmp_segment_options options = each_machine().options();
    for (int round = 0; round < 5; ++round) {
        const Name name;
        CHECK(failures_among(8, [&](int) { add_by_name(must_open(name, &options), 10); }) == 0);
        CHECK(in_child([&] { MUST_EQ(fresh(add_by_name(must_open(name), 0)), 80); }) == 0);
    }
}

TEST_CASE("of those who race to create only, just one does") {
    xmp_segment_options options = each_machine().options();
    options.flags = XMP_SEGMENT_CREATE_ONLY;
    const Name name;
    const Mapped<std::atomic<int>> creators;
    CHECK(failures_among(8, [&](int) {
              xmp_segment* segment = nullptr;
              const int result = xmp_segment_open(&segment, name.c_str(), &options);
              MUST(result == 0 || (result == EEXIST && last_error_says("already exists")));
              *creators.get() += result == 0 ? 1 : 0;
          }) == 0);
    CHECK(*creators.get() == 1);
}

TEST_CASE("opens that race with unlinks always give a usable segment") {
    const Name name;
    xmp_segment_options options = each_machine().options();
    options.size = 4096;
    options.max_cores = 8;
    CHECK(failures_among(4, [&](int) {
              for (int round = 0; round < 50; ++round) {
                  xmp_segment* segment = must_open(name, &options);
                  add_by_name(segment, 1);
                  const int removed = xmp_segment_unlink(name.c_str());
                  MUST(removed == 0 || removed == ENOENT);
                  MUST_EQ(xmp_segment_close(segment), 0);
              }
          }) == 0);
}

TEST_CASE("processes that map a segment at different addresses share its objects") {
    const xmp_segment_options options = each_machine().options();
    const Name name;
    const Mapped<int* [2]> addresses;
    CHECK(failures_among(2, [&](int index) {
              const Name spacer;
              if (index == 1) {
                  must_open(spacer, &options);  // takes the place that the other process gets
              }
              (*addresses.get())[index] = add_by_name(must_open(name, &options), 2000);
          }) == 0);
    CHECK((*addresses.get())[0] != (*addresses.get())[1]);
    CHECK(in_child([&] { MUST_EQ(fresh(add_by_name(must_open(name), 0)), 4000); }) == 0);
}

TEST_CASE("a core holds mutexes of segments on all four machines at once") {
    const Segment segments[] = {Segment(native), Segment(s32c1i), Segment(writeback),
                                Segment(writethrough), Segment(native)};
    CHECK(failures_among(3, [&](int) {
              for (int round = 0; round < 200; ++round) {
                  for (const Segment& segment : segments) {
                      MUST_EQ(xmp_mutex_lock(segment.mutex()), 0);
                  }
                  for (const Segment& segment : segments) {
                      auto* total = segment.data<int>();
                      *total = fresh(total) + 1;
                      MUST_EQ(xmp_mutex_unlock_data(segment.mutex(), total, sizeof *total), 0);
                  }
              }
          }) == 0);
    for (const Segment& segment : segments) {
        CHECK(fresh(segment.data<int>()) == 600);
    }
}

TEST_CASE("a second open, with or without a slash, gives the same handle and needs its own close") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    xmp_segment* again = nullptr;
    REQUIRE(xmp_segment_open(&again, (std::string("/") + segment.name().c_str()).c_str(),
                             nullptr) == 0);
    CHECK(again == segment.get());
    REQUIRE(xmp_mutex_trylock(mutex) == 0);
    CHECK(xmp_segment_close(again) == 0);
    CHECK(xmp_mutex_unlock(mutex) == 0);
}

TEST_CASE("the last close abandons the process's mutexes, and the segment stays") {
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    Process closer([&](Channel& parent) {
        MUST_EQ(xmp_mutex_lock(mutex), 0);
        MUST_EQ(xmp_segment_close(segment.get()), 0);
        MUST_EQ(xmp_segment_close(segment.get()), EINVAL);
        MUST_EQ(xmp_core_id(segment.get()), -1);
        MUST(last_error_says("not one that this process has open"));
        parent.send();
        parent.receive();
    });
    closer.receive();
    CHECK(xmp_mutex_trylock(mutex) == EOWNERDEAD);
    CHECK(std::filesystem::exists(segment.name().path()));
}

TEST_CASE("opening and closing without end leaks no file, mapping or core") {
    xmp_segment_options options = each_machine().options();
    options.max_cores = 2;
    options.size = 4096;
    const Name name;
    CHECK(in_child([&] {
              const auto open_files = [] {
                  return std::distance(std::filesystem::directory_iterator("/proc/self/fd"), {});
              };
              const auto before = open_files();
              for (int round = 0; round < 100; ++round) {
                  xmp_segment* segment = must_open(name, &options);
                  in_threads(1, [&](int) { add_by_name(segment, 1); });
                  MUST_EQ(fresh(add_by_name(segment, 1)), 2 * round + 2);
                  MUST_EQ(xmp_segment_close(segment), 0);
              }
              MUST_EQ(open_files(), before);
              std::ifstream maps("/proc/self/maps");
              for (std::string line; std::getline(maps, line);) {
                  MUST(line.find(name.c_str()) == std::string::npos);
              }
          }) == 0);
}

TEST_CASE("an unlinked segment lives on for its users, and its name starts afresh") {
    const Segment segment(each_machine());
    REQUIRE(xmp_mutex_trylock(segment.mutex()) == 0);
    CHECK(xmp_segment_unlink(segment.name().c_str()) == 0);
    CHECK_REFUSED(xmp_segment_unlink(segment.name().c_str()), ENOENT, "does not exist");
    CHECK(in_child([&] {
              MUST_EQ(xmp_mutex_trylock(segment.mutex()), EBUSY);
              MUST_EQ(*add_by_name(must_open(segment.name()), 1), 1);
          }) == 0);
    CHECK(xmp_mutex_unlock(segment.mutex()) == 0);
}

TEST_CASE("the defaults are those of the header, whether options are null or zero") {
    const xmp_segment_options zeroes{};
    for (const auto* given : {static_cast<const xmp_segment_options*>(nullptr), &zeroes}) {
        const Name name;
        CHECK(in_child([&] {
                  const xmp_segment_options found = options_of(must_open(name, given));
                  const xmp_segment_options expected{
                      sizeof expected,    0, 1 << 20, 1024, 0600, XMP_BACKEND_NATIVE,
                      XMP_CACHE_COHERENT, 0};
                  MUST(std::memcmp(&found, &expected, sizeof found) == 0);
              }) == 0);
    }
}

TEST_CASE("the creator's options hold, whatever its umask and whatever later openers ask") {
    const Name name;
    const xmp_segment_options first{sizeof first,        0, 8192, 5, 0664, XMP_BACKEND_S32C1I,
                                    XMP_CACHE_WRITEBACK, 77};
    for (const xmp_segment_options& asked : {first, native.options(3)}) {
        CHECK(in_child([&] {
                  umask(077);
                  const xmp_segment_options found = options_of(must_open(name, &asked));
                  MUST(std::memcmp(&found, &first, sizeof found) == 0);
              }) == 0);
    }
    struct stat file {};
    REQUIRE(stat(name.path().c_str(), &file) == 0);
    CHECK(file.st_blocks * 512 >= file.st_size);  // all reserved
}

TEST_CASE("a newer caller's longer options work until they set a new field") {
    struct {
        xmp_segment_options known = XMP_SEGMENT_OPTIONS_INIT;
        uint64_t newer = 1;
    } options;
    options.known.struct_size = sizeof options;
    const Name name;
    xmp_segment* segment = nullptr;
    CHECK_REFUSED(xmp_segment_open(&segment, name.c_str(), &options.known), E2BIG, "upgrade");
    options.newer = 0;
    REQUIRE(xmp_segment_open(&segment, name.c_str(), &options.known) == 0);

    options.newer = 1;
    CHECK(xmp_segment_get_options(segment, &options.known) == 0);
    CHECK(options.newer == 0);
    options.newer = 1;
    options.known.struct_size = sizeof options.known;
    CHECK(xmp_segment_get_options(segment, &options.known) == 0);
    CHECK(options.newer == 1);
    CHECK(xmp_segment_close(segment) == 0);
}

TEST_CASE("the environment speaks to the creator, where the options say nothing") {
    const Name by_environment;
    const Name by_options;
    CHECK(in_child([&] {
              setenv("XMP_CACHE", "writethrough", 1);
              setenv("XMP_SEED", "18446744073709551615", 1);
              xmp_segment_options found = options_of(must_open(by_environment));
              MUST(found.backend == XMP_BACKEND_S32C1I && found.cache == XMP_CACHE_WRITETHROUGH);
              MUST(found.seed == UINT64_MAX);

              setenv("XMP_BACKEND", "s32c1i", 1);
              const xmp_segment_options asked = native.options(5);
              found = options_of(must_open(by_options, &asked));
              MUST(found.backend == XMP_BACKEND_NATIVE && found.cache == XMP_CACHE_COHERENT);
              MUST_EQ(found.seed, 5);
          }) == 0);
    CHECK(in_child([&] {
              setenv("XMP_CACHE", "coherent", 1);
              MUST_EQ(options_of(must_open(by_environment)).cache, XMP_CACHE_WRITETHROUGH);
          }) == 0);
}

TEST_CASE("the running library has this header's version") {
    CHECK(xmp_library_version() == XMP_LIBRARY_VERSION);
}
