// Files that are sealed, locked by the program, of huge pages, or shared between users.
#include <sys/file.h>

#include <latch>
#include <thread>

#include "homes.hpp"

using namespace test;
using xmp::os::Descriptor;

TEST_SUITE_BEGIN("odd-files");

namespace {

int lock_bytes(int file, int command, off_t start, off_t length) {
    struct flock range {};
    range.l_type = F_WRLCK;
    range.l_start = start;
    range.l_len = length;
    return fcntl(file, command, &range);
}

// How many locks the kernel has on the file.
int64_t locks_on(const std::string& path) {
    struct stat found {};
    MUST_EQ(stat(path.c_str(), &found), 0);
    const std::string all = contents("/proc/locks");
    const std::string inode = ':' + std::to_string(found.st_ino) + ' ';
    int64_t count = 0;
    for (size_t at = all.find(inode); at != std::string::npos; at = all.find(inode, at + 1)) {
        ++count;
    }
    return count;
}

}  // namespace

TEST_CASE("a temporary memfd starts afresh though it is sealed, with the next creator's options") {
    const Descriptor file(memfd_create("segment", MFD_ALLOW_SEALING));
    having_called([&] { return Tenant(file.get(), XMP_SEGMENT_TEMPORARY).visits()++; }).kill();
    REQUIRE(fcntl(file.get(), F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW) == 0);
    CHECK(in_child([&] {
              xmp_segment* segment = nullptr;
              MUST_EQ(xmp_segment_open_fd(&segment, file.get(), nullptr), EPERM);  // too large
              MUST_EQ(Tenant(file.get(), XMP_SEGMENT_CREATE_ONLY).visits()++, 0);
          }) == 0);
    CHECK(in_child([&] { MUST_EQ(Tenant(file.get()).visits(), 1); }) == 0);
}

TEST_CASE(
    "a temporary memfd starts afresh while a closed user's thread lives, and spares its slot") {
    const Descriptor file(memfd_create("segment", 0));
    Process closer([&](Channel& parent) {
        const Tenant tenant(file.get(), XMP_SEGMENT_TEMPORARY);
        std::latch used(1);
        std::latch dismissed(1);
        const std::jthread thread([&] {
            MUST_EQ(xmp_mutex_lock(tenant.mutex), 0);
            ++tenant.visits();
            used.count_down();
            dismissed.wait();
        });
        used.wait();
        parent.send(xmp_segment_close(tenant.segment));
        parent.receive();
        dismissed.count_down();
    });
    REQUIRE(closer.receive() == 0);
    const auto locker = [&] {
        return caller([&] {
            const Tenant tenant(file.get(), XMP_SEGMENT_TEMPORARY);
            return xmp_mutex_trylock(tenant.mutex) + tenant.visits();
        });
    };
    const Process owner = locker();
    CHECK(owner.receive() == 0);
    const Process rivals[] = {locker(), locker()};
    CHECK(rivals[0].receive() + rivals[1].receive() == 2 * EBUSY);
    closer.send();
    CHECK(closer.join() == 0);
    CHECK(locker().receive() == EBUSY);
}

TEST_CASE("another user's temporary segment starts afresh, though its file cannot be removed") {
    if (lacking(geteuid() == 0, "root")) {
        return;
    }
    const Name name;
    const auto visitor = [&](uid_t user, int expected) {
        Process process([&](Channel& parent) {
            drop_rights(user);
            xmp_segment_options options = small(4);
            options.flags = XMP_SEGMENT_TEMPORARY | XMP_SEGMENT_ALLOW_OTHER_USER;
            options.mode = 0666;
            xmp_segment* segment = nullptr;
            void* visits = nullptr;
            MUST_EQ(xmp_segment_open(&segment, name.c_str(), &options), 0);
            MUST_EQ(xmp_segment_data(segment, "visits", sizeof(int), &visits), 0);
            parent.send(++*static_cast<int*>(visits));
            parent.receive();
            MUST_EQ(xmp_segment_close(segment), 0);
        });
        CHECK(process.receive() == expected);
        return process;
    };
    Process users[] = {visitor(nobody, 1), visitor(nobody - 1, 2)};
    for (Process& user : users) {
        user.send();
        REQUIRE(user.join() == 0);
    }
    const Process again = visitor(nobody - 1, 1);
    visitor(nobody, 2);
}

TEST_CASE("a segment that was removed as unused is not opened through an old descriptor") {
    const Name name;
    SUBCASE("a whole one") {
        REQUIRE(try_open(name) == 0);
    }
    SUBCASE("an empty one") {}
    SUBCASE("one whose creator was killed") {
        REQUIRE(try_open(name) == 0);
        const std::string header = bytes_of(name).substr(0, offsetof(xmp::os::Header, ready));
        std::ofstream(name.path()) << header << std::string(4, '\0');
    }
    const int late = open_path(name.path());
    REQUIRE(xmp_segment_unlink_unused(name.c_str()) == 0);
    CHECK(Tenant().open(late, 0) == ESTALE);
}

TEST_CASE("a temporary file whose name the program has removed itself still starts afresh") {
    const Name name;
    const Descriptor file(open_path(name.path()));
    Process user =
        having_called([&] { return Tenant(file.get(), XMP_SEGMENT_TEMPORARY).visits()++; });
    REQUIRE(unlink(name.path().c_str()) == 0);
    user.kill();
    CHECK(in_child([&] { MUST_EQ(Tenant(file.get()).visits(), 0); }) == 0);
}

TEST_CASE("a memfd of huge pages is refused, and the sentence says why") {
    const int file = memfd_create("segment", MFD_HUGETLB);
    if (!lacking(file >= 0, "a kernel with hugetlbfs")) {
        CHECK_REFUSED(Tenant().open(file, 0), EINVAL, "huge pages");
    }
}

TEST_CASE("the program's own lock on the file makes an open fail, and is kept") {
    const std::function<int(int)> ways[] = {
        [](int file) { return lockf(file, F_TLOCK, 0); },
        [](int file) { return lock_bytes(file, F_SETLK, 0, 1); },
        [](int file) { return lock_bytes(file, F_OFD_SETLK, 0, 0); },
        [](int file) { return lock_bytes(file, F_OFD_SETLK, 0, 1); },
        [](int file) { return flock(file, LOCK_EX | LOCK_NB); },
    };
    const Name names[std::size(ways)];
    CHECK(failures_among(std::size(ways), [&](int index) {
              const int file = open_path(names[index].path());
              xmp_segment* segment = nullptr;
              MUST_EQ(ways[index](file), 0);
              MUST_EQ(xmp_segment_open_fd(&segment, file, nullptr), EBUSY);
              MUST(last_error_says("lock of its own"));
              MUST(in_child([&] { _exit(ways[index](open_path(names[index].path())) + 1); }) == 0);
              // By name, that one cannot be told from the lock of another opener.
              MUST(index == 3 || try_open(names[index]) == EBUSY);
          }) == 0);
}

TEST_CASE(
    "an open waits for a program's brief lock, and a thread comes and goes under a long one") {
    const Name name;
    const auto locker = [&](off_t start, off_t length) {
        return having_called(
            [&] { return lock_bytes(open_path(name.path()), F_SETLK, start, length); });
    };
    Process brief = locker(0, 0);
    const Process user([&](Channel& parent) {
        const Tenant tenant(open_path(name.path()));
        parent.send();
        parent.receive();
        std::thread([&] { MUST_EQ(xmp_mutex_lock(tenant.mutex), 0); }).join();
        parent.send(xmp_mutex_lock(tenant.mutex));
    });
    user.await_sleep("nanosleep");
    brief.kill();
    user.receive();
    const Process lasting = locker(0, 1 << 20);
    user.send();
    CHECK(user.receive() == EOWNERDEAD);
}

TEST_CASE("a daemon that has dropped its rights leaves no lock behind for its children") {
    if (lacking(geteuid() == 0, "root")) {
        return;
    }
    const Segment segment;
    CHECK(in_child([&] {
              drop_rights();
              const int64_t before = locks_on(segment.name().path());
              for (int child = 0; child < 200; ++child) {
                  MUST_EQ(
                      in_child([&] { MUST(child % 2 == 0 || xmp_core_id(segment.get()) >= 0); }),
                      0);
              }
              MUST(locks_on(segment.name().path()) < before + 50);
          }) == 0);
}

TEST_SUITE_END();
