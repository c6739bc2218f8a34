// Segment files that are half made, cut short or damaged.
#include <fcntl.h>

#include <cstring>
#include <fstream>
#include <random>

#include "linux/segment/layout.hpp"
#include "linux/system/byte_lock.hpp"
#include "peers.hpp"

using namespace test;

TEST_SUITE_BEGIN("files");

namespace {

void replace(const Name& name, const std::string& bytes) {
    std::ofstream(name.path()) << bytes;
}

// Finds or creates objects, and uses them. Returns the first error.
int exercise(const Name& name, const xmp_segment_options& options, int objects) {
    xmp_segment* segment = nullptr;
    int error = xmp_segment_open(&segment, name.c_str(), &options);
    for (int i = 0; i < objects && error == 0; ++i) {
        xmp_mutex* mutex = nullptr;
        error = xmp_segment_mutex(segment, std::to_string(i).c_str(), &mutex);
        error = error != 0 ? error : xmp_mutex_lock(mutex);
        error = error != 0 ? error : xmp_mutex_unlock(mutex);
    }
    xmp_barrier* barrier = nullptr;
    error = error != 0 ? error : xmp_segment_barrier(segment, "barrier", 1, &barrier);
    error = error != 0 ? error : xmp_barrier_join(barrier);
    error = error != 0 ? error : std::max(xmp_barrier_wait(barrier), 0);
    xmp_segment_close(segment);
    return error;
}

// The bytes of a segment that has been used and closed.
std::string sound_segment(const Name& name, const Machine& machine = native) {
    REQUIRE(exercise(name, small(4, machine), 6) == 0);
    return bytes_of(name);
}

}  // namespace

TEST_CASE("a segment never takes the place of a closed standard stream") {
    const Name name;
    CHECK(in_child([&] {
              close(STDOUT_FILENO);
              xmp_segment* segment = nullptr;
              MUST_EQ(xmp_segment_open(&segment, name.c_str(), nullptr), 0);
              MUST_EQ(write(STDOUT_FILENO, "hello", 5), -1);
          }) == 0);
    CHECK(try_open(name) == 0);
}

TEST_CASE("whoever writes the header is the creator") {
    const Name name;
    replace(name, "");  // as a killed creator leaves it
    xmp_segment_options options = small(3);
    options.flags = XMP_SEGMENT_CREATE_ONLY;

    SUBCASE("so creating only takes over an empty file") {
        CHECK(try_open(name, options) == 0);
        CHECK(try_open(name, options) == EEXIST);
    }
    SUBCASE("so creating only fails if another opener overtakes it") {
        const Name model;
        const std::string sound = sound_segment(model);
        Process other([&](Channel& parent) {
            const xmp::os::ByteLock lock(open(name.path().c_str(), O_RDWR), 0,
                                         xmp::os::ByteLock::wait);
            parent.send(lock.error());
            stay_alive();
        });
        REQUIRE(other.receive() == 0);
        const Process slow = caller([&] { return try_open(name, options); });
        slow.await_sleep("setlk");
        replace(name, sound);
        other.kill();
        CHECK(slow.receive() == EEXIST);
    }
}

TEST_CASE("a segment cut short, or with any header byte changed, is refused and left alone") {
    const Name name;
    const std::string sound = sound_segment(name);
    const auto refused = [&](const std::string& bytes) {
        replace(name, bytes);
        const int result = try_open(name);
        return (result == EBADMSG || result == EPROTO) && bytes_of(name) == bytes;
    };
    for (size_t size = 1; size < sound.size(); size += size < 260 ? 1 : 509) {
        CAPTURE(size);
        CHECK(refused(sound.substr(0, size)));
    }
    for (size_t place = 0; place < sizeof(xmp::os::Header); ++place) {
        CAPTURE(place);
        std::string bytes = sound;
        bytes[place] ^= 0x10;
        CHECK(refused(bytes));
    }
}

TEST_CASE("seeded damage to slots, seats and the directory gives errors, never a crash or a hang") {
    using xmp::os::Layout;
    const Name name;
    const std::string sound = sound_segment(name, each_machine());
    xmp::os::Header header{};
    std::memcpy(&header, sound.data(), sizeof header);
    const Layout layout(header);
    const std::pair<uint64_t, uint64_t> parts[] = {
        {Layout::slot_cursor, 4},
        {Layout::control, sizeof(xmp::os::Control)},
        {Layout::slots, layout.seats - Layout::slots},
        {layout.seats, layout.buckets - layout.seats},
        {layout.buckets, layout.records - layout.buckets},
        {layout.records, 280}};
    CHECK(in_child([&] {
              int noticed = 0;
              for (uint32_t seed = 0; seed < 300; ++seed) {
                  std::mt19937 random(seed);
                  std::string bytes = sound;
                  const auto [start, size] = parts[seed % std::size(parts)];
                  for (uint32_t left = 1U << random() % 10; left > 0; --left) {
                      bytes[start + random() % size] = static_cast<char>(random());
                  }
                  replace(name, bytes);
                  const int result = exercise(name, native.options(), 9);
                  MUST(result == 0 || result == EBADMSG || result == EAGAIN ||
                       result == EOWNERDEAD);
                  noticed += result == EBADMSG ? 1 : 0;
              }
              MUST(noticed >= 50);  // as many as there were damaged records
          }) == 0);
}

TEST_SUITE_END();
