// Segments in memfds and in files on disk, and programs that close the library's descriptor.
#include <sys/socket.h>

#include <cstring>
#include <thread>

#include "isolation.hpp"

using namespace test;
using xmp::os::Descriptor;

TEST_SUITE_BEGIN("descriptors");

namespace {

// A file in the working directory, with no name.
Descriptor on_disk(const std::string& bytes = "") {
    char path[] = "xmp-test-XXXXXX";
    Descriptor file(mkstemp(path));
    unlink(path);
    REQUIRE(write(file.get(), bytes.data(), bytes.size()) == static_cast<ssize_t>(bytes.size()));
    return file;
}

std::string path_to(const Descriptor& file) {
    return "/proc/self/fd/" + std::to_string(file.get());
}

// For children.
struct User {
    explicit User(int file, uint32_t flags = 0, const Machine& machine = native) {
        xmp_segment_options options = small(8, machine);
        options.flags = flags;
        MUST_EQ(xmp_segment_open_fd(&segment, file, &options), 0);
        MUST_EQ(xmp_segment_mutex(segment, "mutex", &mutex), 0);
        MUST_EQ(xmp_segment_data(segment, "total", sizeof(int), &data), 0);
    }

    int& total() const { return *static_cast<int*>(data); }

    xmp_segment* segment = nullptr;
    xmp_mutex* mutex = nullptr;
    void* data = nullptr;
};

Process owner_in(const Descriptor& file, uint32_t flags = 0) {
    return having_called([&] {
        const User user(file.get(), flags);
        user.total() = 42;
        return xmp_mutex_lock(user.mutex);
    });
}

// Passes a descriptor over a socket, or with -1 receives one.
int pass(int socket, int file) {
    char byte = 0;
    iovec part{&byte, 1};
    alignas(cmsghdr) char control[CMSG_SPACE(sizeof file)] = {};
    msghdr message{};
    message.msg_iov = &part;
    message.msg_iovlen = 1;
    message.msg_control = control;
    message.msg_controllen = sizeof control;
    cmsghdr* header = CMSG_FIRSTHDR(&message);
    header->cmsg_len = CMSG_LEN(sizeof file);
    header->cmsg_level = SOL_SOCKET;
    header->cmsg_type = SCM_RIGHTS;
    std::memcpy(CMSG_DATA(header), &file, sizeof file);
    MUST_EQ(file >= 0 ? sendmsg(socket, &message, 0) : recvmsg(socket, &message, 0), 1);
    std::memcpy(&file, CMSG_DATA(header), sizeof file);
    return file;
}

}  // namespace

TEST_CASE("processes that share one description race to make it a segment, and count exactly") {
    const Machine& machine = each_machine();
    for (const Descriptor& file : {Descriptor(memfd_create("segment", 0)), on_disk()}) {
        CHECK(failures_among(6, [&](int) {
                  const User user(file.get(), 0, machine);
                  close(file.get());
                  for (int i = 0; i < 500; ++i) {
                      MUST_EQ(xmp_mutex_lock_data(user.mutex, user.data, sizeof(int)), 0);
                      ++user.total();
                      MUST_EQ(xmp_mutex_unlock_data(user.mutex, user.data, sizeof(int)), 0);
                  }
              }) == 0);
        CHECK(in_child([&] {
                  const User user(file.get());
                  MUST_EQ(user.total(), 3000);
                  MUST_EQ(xmp_segment_linked(user.segment), 0);
                  MUST_EQ(xmp_segment_close(user.segment), 0);
              }) == 0);
        CHECK(lseek(file.get(), 0, SEEK_CUR) == 0);
    }
}

TEST_CASE("a memfd is passed to a container with no /proc, which neither robs nor goes unmissed") {
    if (lacking(in_child([] { MUST(isolate(CLONE_NEWPID) && mount_tiny("/proc")); }) == 0,
                "namespaces")) {
        return;
    }
    int ends[2];
    REQUIRE(socketpair(AF_UNIX, SOCK_STREAM, 0, ends) == 0);
    const Descriptor near(ends[0]);
    const Descriptor far(ends[1]);
    Process guest = contained([&](Channel& parent) {
        MUST(mount_tiny("/proc"));
        const User user(pass(far.get(), -1));
        parent.send(xmp_mutex_lock_for(user.mutex, 120 * millisecond));
        parent.send(xmp_mutex_lock(user.mutex));
    });
    const Descriptor file(memfd_create("segment", 0));
    Process owner = having_called([&] {
        const int result = xmp_mutex_lock(User(file.get()).mutex);
        drop_robust_list();
        return result;
    });
    pass(near.get(), file.get());
    CHECK(guest.receive() == ETIMEDOUT);
    owner.kill();
    CHECK(guest.receive() == EOWNERDEAD);
    const Process heir = asleep_in([&] { return xmp_mutex_lock(User(file.get()).mutex); });
    guest.kill();
    CHECK(heir.receive() == EOWNERDEAD);
}

// A reboot leaves just such a file: cores that were alive, and no process.
TEST_CASE("in a copy of a live segment every core is dead, and the data is intact") {
    const Descriptor original = on_disk();
    const Process owner = owner_in(original);
    std::string bytes = contents(path_to(original));
    SUBCASE("with a second witness") {}
    SUBCASE("without one, as the first release leaves it") {
        std::memset(&bytes[xmp::os::Layout::slots + offsetof(xmp::os::Slot, described)], 0, 4);
    }
    const Descriptor copy = on_disk(bytes);
    CHECK(in_child([&] {
              const User user(copy.get());
              MUST_EQ(xmp_mutex_trylock(user.mutex), EOWNERDEAD);
              MUST_EQ(user.total(), 42);
          }) == 0);
    CHECK(caller([&] { return xmp_mutex_trylock(User(original.get()).mutex); }).receive() == EBUSY);
}

TEST_CASE("a temporary segment in a memfd starts afresh once its users have died") {
    const Descriptor file(memfd_create("segment", 0));
    Process owner = owner_in(file, XMP_SEGMENT_TEMPORARY);
    CHECK(in_child([&] { MUST_EQ(User(file.get()).total(), 42); }) == 0);
    owner.kill();
    CHECK(in_child([&] { MUST_EQ(User(file.get()).total(), 0); }) == 0);
}

TEST_CASE("a name and a descriptor of one file give one handle") {
    const Segment segment;
    const Descriptor file(open(segment.name().path().c_str(), O_RDWR));
    CHECK(in_child([&] { MUST(User(file.get()).segment == segment.get()); }) == 0);
    CHECK(in_child([&] {
              MUST_EQ(xmp_segment_close(segment.get()), 0);
              MUST_EQ(xmp_segment_linked(User(file.get()).segment), 1);
          }) == 0);
}

TEST_CASE("what cannot hold a segment is refused, and left as it was") {
    xmp_segment* segment = nullptr;
    const auto open_fd = [&](const Descriptor& file, uint32_t flags = 0) {
        xmp_segment_options options = small(2);
        options.flags = flags;
        return xmp_segment_open_fd(&segment, file.get(), &options);
    };
    int ends[2];
    REQUIRE(pipe(ends) == 0);
    CHECK_REFUSED(open_fd(Descriptor(ends[0])), EINVAL, "not a regular file");
    CHECK_REFUSED(open_fd(Descriptor(ends[1])), EINVAL, "not a regular file");
    CHECK_REFUSED(open_fd(Descriptor()), EBADF, "not open");

    const Descriptor empty = on_disk();
    CHECK_REFUSED(open_fd(Descriptor::open(path_to(empty), O_RDONLY)), EACCES,
                  "reading and writing");
    CHECK_REFUSED(open_fd(Descriptor::open(path_to(empty), O_RDWR | O_APPEND)), EINVAL, "O_APPEND");
    CHECK(open_fd(empty, XMP_SEGMENT_OPEN_ONLY) == ENOENT);
    CHECK(contents(path_to(empty)).empty());

    const Descriptor text = on_disk("Dear diary");
    CHECK_REFUSED(open_fd(text), EPROTO, "not a libxmp segment");
    CHECK(contents(path_to(text)) == "Dear diary");
    CHECK(segment == nullptr);
}

TEST_CASE("a daemon's own files are neither closed nor locked, and its threads still get ids") {
    for (const bool named : {true, false}) {
        const Segment segment;
        xmp_mutex* mutex = segment.mutex();
        const int number = static_cast<xmp::os::OpenSegment*>(segment.get())->file.descriptor();
        REQUIRE((named || xmp_segment_unlink(segment.name().c_str()) == 0));
        const Descriptor log = on_disk("log");
        // Were the library to lock the log, it would have to wait for this.
        REQUIRE(lockf(log.get(), F_LOCK, 0) == 0);
        CHECK(in_child([&] {
                  MUST_EQ(dup2(log.get(), number), number);
                  std::thread([&] {
                      MUST_EQ(xmp_mutex_lock(mutex) + xmp_mutex_unlock(mutex), 0);
                  }).join();
                  xmp_segment_options options = XMP_SEGMENT_OPTIONS_INIT;
                  MUST_EQ(xmp_segment_get_options(segment.get(), &options), 0);
                  MUST_EQ(options.mode, 0600);
                  MUST_EQ(xmp_mutex_lock(mutex) + xmp_segment_close(segment.get()), 0);
                  MUST_EQ(lseek(number, 0, SEEK_CUR), 3);
              }) == 0);
    }
}

TEST_CASE("nor is its own descriptor of the segment's file closed") {
    const Segment segment;
    const int number = static_cast<xmp::os::OpenSegment*>(segment.get())->file.descriptor();
    CHECK(in_child([&] {
              MUST_EQ(dup2(open(segment.name().path().c_str(), O_RDONLY), number), number);
              MUST_EQ(xmp_segment_close(segment.get()), 0);
              MUST_EQ(lseek(number, 0, SEEK_CUR), 0);
          }) == 0);
}

TEST_SUITE_END();
