// Sandboxes, containers, other users, other word sizes, and full disks.
#include <linux/futex.h>
#include <sys/syscall.h>

#include <csignal>
#include <cstring>
#include <filesystem>
#include <fstream>

#include "homes.hpp"
#include "support/arena.hpp"
#include "support/seccomp.hpp"

using namespace test;

TEST_SUITE_BEGIN("environment");

namespace {

// Seconds by which this process's wall clock jumps back at each reading.
time_t wall_clock_jump = 0;

#ifdef PEER32
// A kernel may be built without 32-bit programs.
bool peer32_runs_natively() {
    REQUIRE(std::filesystem::exists(PEER32));
    return in_child([] { execl(PEER32, PEER32, nullptr); }) != 0;
}
#endif

}  // namespace

// Replaces the C library's, for the library too.
// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name)
extern "C" int clock_gettime(clockid_t clock, timespec* time) noexcept {
    static time_t shift = 0;
    const auto result = static_cast<int>(syscall(SYS_clock_gettime, clock, time));
    if (wall_clock_jump != 0 && (clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE)) {
        time->tv_sec -= shift += wall_clock_jump;
    }
    return result;
}

TEST_CASE("setting the wall clock moves no timeout") {
    const Segment segment(each_machine());
    xmp_mutex* held = segment.mutex("held");
    const Process owner = owner_of(held);
    for (const time_t jump : {3600, -3600}) {
        CHECK(in_child([&] {
                  wall_clock_jump = jump;
                  filter(SYS_futex, SECCOMP_RET_KILL_PROCESS, 1, FUTEX_CLOCK_REALTIME,
                         FUTEX_CLOCK_REALTIME);
                  filter(SYS_futex_waitv, SECCOMP_RET_KILL_PROCESS, 4, ~0U, CLOCK_REALTIME);
                  constexpr uint64_t ns = 10'000'000;
                  const auto start = std::chrono::steady_clock::now();
                  MUST_EQ(xmp_mutex_lock_for(held, ns), ETIMEDOUT);
                  MUST_EQ(xmp_barrier_wait_for(segment.barrier(2), ns), ETIMEDOUT);
                  MUST_EQ(xmp_mutex_lock(segment.mutex()), 0);
                  MUST_EQ(xmp_cond_wait_for(segment.cond(), segment.mutex(), ns), ETIMEDOUT);
                  MUST_EQ(xmp_mutex_unlock(segment.mutex()), 0);
                  MUST(std::chrono::steady_clock::now() - start >=
                       std::chrono::nanoseconds(3 * ns));
              }) == 0);
    }
}

TEST_CASE("a 32-bit and a 64-bit process share a segment, and recover from each other") {
#ifdef PEER32
    const std::string runner = peer32_runs_natively() ? "env" : "qemu-i386";
    if (lacking(run_program({runner, PEER32}).status == 100, "qemu-user on this kernel")) {
        return;
    }
    const Machine& machine = each_machine();
    const Segment segment(small(3, machine));
    xmp_mutex* mutex = segment.mutex();
    owner_of(mutex).kill();
    Process peer([&](Channel&) {
        exec_program({runner, PEER32, "share", segment.name().c_str()});
    });
    CHECK(in_child([&] {
              auto* count = segment.data<uint64_t>();
              MUST(xmp_barrier_wait(segment.barrier(2)) <= 0);
              for (int turn = 0; turn < 1000; ++turn) {
                  MUST_EQ(xmp_mutex_lock_data(mutex, count, sizeof *count), 0);
                  ++*count;
                  MUST_EQ(xmp_mutex_unlock_data(mutex, count, sizeof *count), 0);
              }
              MUST(xmp_barrier_wait(segment.barrier(2)) <= 0);
          }) == 0);
    CHECK(peer.join() == 4);  // the size of its pointers
    CHECK(xmp_mutex_trylock(mutex) == EOWNERDEAD);
    CHECK(fresh(segment.data<uint64_t>()) == 2000);

    const Segment roomy(machine);
    const Store store(roomy);
    having_called([&] {
        store.begin();
        for (int key = 0; key < 50; ++key) {
            store.put(key == 25 ? "key" : std::to_string(key), "word");
        }
        store.commit();
        store.begin();
        return xmp_map_clear(store, store.map());
    }).kill();
    CHECK(run_program({runner, PEER32, "map", roomy.name().c_str()}).status == 4);
    store.begin();
    CHECK((store.contents().size() == 50 && store.get("key") == "wordword"));
    store.commit();

    const Name theirs;
    CHECK(run_program({runner, PEER32, "backend", theirs.c_str()}).status == XMP_BACKEND_NATIVE);
    CHECK(try_open(theirs) == 0);
#else
    lacking(false, "a 32-bit toolchain, and a build with no sanitizer");
#endif
}

TEST_CASE("the kill of a 32-bit owner wakes a 64-bit waiter") {
#ifdef PEER32
    if (lacking(peer32_runs_natively(), "a kernel that runs 32-bit programs")) {
        return;
    }
    const Segment segment(small(4, each_machine()));
    xmp_mutex* mutex = segment.mutex();
    Process owner([&](Channel&) { exec_program({PEER32, "hold", segment.name().c_str()}); });
    REQUIRE(in_child([&] { MUST(xmp_barrier_wait(segment.barrier(2)) <= 0); }) == 0);
    REQUIRE(xmp_mutex_trylock(mutex) == EBUSY);
    const xmp::os::OpenSegment inside = inspect(segment);
    const auto* slot = inside.cores.slot(static_cast<uint32_t>(xmp_mutex_owner(mutex)));
    REQUIRE(slot != nullptr);
    const Process waiter = waiter_for(mutex);
    CHECK(!waiter.has_news());
    owner.kill();
    CHECK(waiter.receive() == EOWNERDEAD);
    // The second witness would hide a kernel that cannot follow a 32-bit robust list.
    CHECK((slot->life.futex & FUTEX_OWNER_DIED) != 0);
#else
    lacking(false, "a 32-bit toolchain, and a build with no sanitizer");
#endif
}

TEST_CASE("cores with one thread id, in different PID namespaces, are told apart") {
    if (lacking(in_child([] { MUST(isolate(CLONE_NEWPID)); }) == 0, "PID namespaces")) {
        return;
    }
    const Segment segment(each_machine());
    xmp_mutex* mutex = segment.mutex();
    Process owner = contained([=](Channel& parent) { parent.send(xmp_mutex_lock(mutex)); });
    REQUIRE(owner.receive() == 0);
    Process passer = contained([=](Channel& parent) {
        MUST_EQ(xmp_mutex_unlock(mutex), EPERM);
        parent.send(xmp_mutex_lock_for(mutex, 2'000'000));
        _exit(0);
    });
    CHECK(passer.receive() == ETIMEDOUT);
    passer.join();
    const Process heir = contained([=](Channel& parent) {
        parent.send(xmp_mutex_trylock(mutex));
        parent.send(xmp_mutex_lock(mutex));
    });
    CHECK(heir.receive() == EBUSY);
    owner.kill();
    CHECK(heir.receive() == EOWNERDEAD);
}

TEST_CASE("deaths are noticed where futex_waitv and membarrier are denied") {
    const Machine& machine = each_machine();
    for (const uint32_t error : {ENOSYS + 0U, EPERM + 0U}) {
        const Segment segment(machine);
        xmp_mutex* mutex = segment.mutex();
        xmp_barrier* barrier = segment.barrier(2);
        const auto sandboxed = [=](auto call, auto* object) {
            return asleep_in([=] {
                deny(SYS_futex_waitv, error);
                deny(SYS_membarrier, error);
                return call(object);
            });
        };
        Process victim =
            having_called([=] { return xmp_mutex_lock(mutex) + xmp_barrier_join(barrier); });
        const Process locker = sandboxed(xmp_mutex_lock, mutex);
        const Process waiter = sandboxed(xmp_barrier_wait, barrier);
        victim.kill();
        CHECK(locker.receive() == EOWNERDEAD);
        CHECK(waiter.receive() == EOWNERDEAD);
    }
}

TEST_CASE("where no witness would see its death the caller is told, and may choose to go on") {
    if (lacking(in_child([] { MUST(mount_tiny("/proc")); }) == 0, "a mount namespace")) {
        return;
    }
    const Segment segment;
    xmp_mutex* mutex = segment.mutex();
    const auto unwitnessed = [](const std::function<void()>& body) {
        return in_child([&] {
            MUST(mount_tiny("/proc"));
            deny(SYS_set_robust_list, ENOSYS);
            deny(SYS_get_robust_list, ENOSYS);
            filter(SYS_madvise, SECCOMP_RET_ERRNO | EINVAL, 2, ~0U, MADV_DONTFORK);
            MUST_EQ(in_child(body), 0);
        });
    };
    CHECK(unwitnessed([&] {
              MUST_EQ(try_open(segment.name()), ENOTSUP);
              MUST(last_error_says("XMP_SEGMENT_ALLOW_NO_RECOVERY"));
              MUST_EQ(xmp_mutex_lock(mutex), ENOTSUP);
          }) == 0);
    CHECK(unwitnessed([&] {
              xmp_segment_options options = native.options();
              options.flags = XMP_SEGMENT_ALLOW_NO_RECOVERY;
              MUST_EQ(try_open(segment.name(), options), 0);
              MUST_EQ(xmp_mutex_lock(mutex), 0);
              std::exit(0);  // only a crash may go unnoticed
          }) == 0);
    CHECK(xmp_mutex_trylock(mutex) == EOWNERDEAD);
}

TEST_CASE("a full /dev/shm is ENOSPC at open, and never SIGBUS later") {
    if (lacking(in_child([] { MUST(mount_tiny("/dev/shm")); }) == 0, "a mount namespace")) {
        return;
    }
    const Machine& machine = each_machine();
    CHECK(in_child([&] {
              MUST(mount_tiny("/dev/shm"));
              const Name name;
              MUST_EQ(try_open(name, machine.options()), ENOSPC);
              MUST(!std::filesystem::exists(name.path()));
              const Segment segment(small(4, machine));
              const Name filler;
              std::ofstream(filler.path()) << std::string(256 << 10, 'x');
              MUST_EQ(try_open(name, small(4, machine)), ENOSPC);
              void* data = segment.bytes(8192);
              std::memset(data, 1, 8192);
              xmp_cache_writeback(data, 8192);
          }) == 0);
}

TEST_CASE("another user's segment is refused unless the options allow it") {
    const Name name;
    REQUIRE(try_open(name) == 0);
    if (lacking(geteuid() == 0 && chown(name.path().c_str(), nobody, nobody) == 0, "root")) {
        return;
    }
    CHECK(try_open(name) == EACCES);
    xmp_segment_options options = native.options();
    options.flags = XMP_SEGMENT_ALLOW_OTHER_USER;
    CHECK(try_open(name, options) == 0);
}

TEST_CASE("a set-uid program ignores the environment") {
    if (lacking(geteuid() == 0 && in_child([] { MUST_EQ(setuid(nobody), 0); }) == 0, "root")) {
        return;
    }
    const auto backend_for = [](uid_t real_user) {
        const Name name;
        return in_child([&] {
            setenv("XMP_BACKEND", "s32c1i", 1);
            // The kernel treats an exec with unequal user ids as it does a set-uid file.
            MUST_EQ(setreuid(real_user, 0), 0);
            exec_program({PEER, "backend", name.c_str()});
        });
    };
    CHECK(backend_for(0) == XMP_BACKEND_S32C1I);
    CHECK(backend_for(nobody) == XMP_BACKEND_NATIVE);
}

TEST_SUITE_END();
