// The other ways to reach a segment's data: past the cache, with it off, and at a chosen address.
#include <doctest/doctest.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cerrno>

#include "support/segment.hpp"

namespace {

using namespace test;

const auto page = static_cast<size_t>(getpagesize());

int* map_pages(size_t count) {
    return static_cast<int*>(
        mmap(nullptr, count * page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
}

volatile int& in_memory(const int* cached) {
    return *static_cast<int*>(xmp_cache_bypass(cached));
}

TEST_SUITE_BEGIN("views");

TEST_CASE("there is a way back from the alias") {
    const Segment segment(each_machine());
    int* data = segment.data<int>();
    int own = 0;
    CHECK(xmp_cache_cached(xmp_cache_bypass(data)) == data);
    CHECK(xmp_cache_cached(data) == data);
    CHECK(xmp_cache_cached(&own) == &own);
}

TEST_CASE("while the cache is off, loads and stores go to memory") {
    const Segment segment(writeback);
    int* data = segment.data<int>();
    xmp_mutex* mutex = segment.mutex();
    CHECK(in_child([&] {
              *data = 1;
              xmp_cache_disable();
              MUST_EQ(in_memory(data), 1);
              MUST_EQ(xmp_mutex_lock(mutex), 0);
              *data = 2;
              MUST_EQ(xmp_mutex_unlock(mutex), 0);
              MUST_EQ(in_memory(data), 2);
              in_memory(data) = 3;
              MUST_EQ(*static_cast<volatile int*>(data), 3);
              xmp_cache_enable();
              MUST_EQ(*data, 3);
              *data = 4;
              MUST_EQ(in_memory(data), 3);
          }) == 0);
}

TEST_CASE("data takes the place and the bytes of a mapped range, and a child shares it") {
    const Segment segment(each_machine());
    CHECK(in_child([&] {
              int* section = map_pages(2);
              section[0] = 7;
              MUST_EQ(xmp_segment_data_at(segment.get(), "section", section, 2 * page), 0);
              MUST_EQ(in_child([&] {
                          section[1] = section[0] + 1;
                          xmp_cache_writeback(section, 2 * sizeof(int));
                      }),
                      0);
              MUST_EQ(fresh(section + 1), 8);
          }) == 0);
    // A later process finds the data, not its own initial values, at another address.
    CHECK(in_child([&] {
              int* section = map_pages(3) + page / sizeof(int);
              section[1] = 5;
              MUST_EQ(xmp_segment_data_at(segment.get(), "section", section, 2 * page), 0);
              MUST_EQ(fresh(section + 1), 8);
          }) == 0);
}

TEST_CASE("a range must be whole pages, and all mapped or all free") {
    const Segment segment(each_machine());
    CHECK(in_child([&] {
              int* pages = map_pages(2);
              MUST_EQ(xmp_segment_data_at(segment.get(), "ram", nullptr, page), EINVAL);
              MUST_EQ(xmp_segment_data_at(segment.get(), "ram", pages + 1, page), EINVAL);
              MUST_EQ(xmp_segment_data_at(segment.get(), "ram", pages, 100), EINVAL);
              MUST(last_error_says("whole pages"));
              *pages = 7;
              munmap(pages + page / sizeof(int), page);
              MUST_EQ(xmp_segment_data_at(segment.get(), "ram", pages, 2 * page), EADDRINUSE);
              MUST_EQ(*pages, 7);
              munmap(pages, page);
              MUST_EQ(xmp_segment_data_at(segment.get(), "ram", pages, 2 * page), 0);
              MUST_EQ(*pages, 0);
          }) == 0);
}

TEST_SUITE_END();

}  // namespace
