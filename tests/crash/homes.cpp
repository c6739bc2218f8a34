// Exclusion, recovery and temporary segments on each kind of file system, with rights and without.
#include "homes.hpp"

#include <linux/magic.h>
#include <sys/statfs.h>

#include <atomic>
#include <thread>

using namespace test;
using std::filesystem::exists;

TEST_SUITE_BEGIN("homes");

namespace {

enum class Kind { tmpfs, memfd, overlay, unknown_overlay, disk };

enum class Rights {
    kept,
    dropped,        // before the file is opened
    dropped_later,  // so that the process has a descriptor, and cannot get another
};

// What fstatfs() says in this process instead of the truth; 0 for the truth.
uint32_t pretended_file_system = 0;

struct Home {
    // A new description of the segment's file.
    int open() const {
        if (rights == Rights::dropped) {
            drop_rights();
        }
        const int file = open_path(path);
        if (rights == Rights::dropped_later) {
            MUST_EQ(fchmod(file, 0600), 0);
            drop_rights();
        }
        return file;
    }

    bool has_name() const { return kind != Kind::memfd; }

    Kind kind;
    Rights rights;
    std::string path;
};

// Tells the story once for each home, in a child with a mount namespace of its own.
void in_each_home(const std::function<void(const Home&)>& story) {
    const std::pair<Kind, std::string> kinds[] = {{Kind::tmpfs, "tmpfs"},
                                                  {Kind::memfd, "a memfd"},
                                                  {Kind::overlay, "overlayfs"},
                                                  {Kind::unknown_overlay, "an unknown overlay"},
                                                  {Kind::disk, "the disk"}};
    for (const auto& place : kinds) {
        const Kind kind = place.first;
        const bool overlay = kind == Kind::overlay || kind == Kind::unknown_overlay;
        if (overlay && lacking(can_mount_overlay(), "the right to mount overlayfs")) {
            continue;
        }
        for (const Rights rights : {Rights::kept, Rights::dropped, Rights::dropped_later}) {
            if (rights != Rights::kept && lacking(geteuid() == 0, "root, to drop its rights")) {
                continue;
            }
            INFO(place.second, ", rights ", static_cast<int>(rights));
            const Directory base;
            const Name name;
            CHECK(in_child([&] {
                      MUST(!overlay || mount_overlay(base.path()));
                      pretended_file_system = kind == Kind::unknown_overlay ? 0x1234 : 0;
                      // Far above the descriptors that a story closes.
                      const int memfd = dup2(memfd_create("segment", 0), 300);
                      story({kind, rights,
                             kind == Kind::tmpfs   ? name.path()
                             : kind == Kind::memfd ? "/proc/self/fd/" + std::to_string(memfd)
                             : overlay             ? base.path() + "/root/segment"
                                                   : base.path() + "/segment"});
                  }) == 0);
        }
    }
}

// Long enough for several looks at the second witness.
int tries_to_rob(const Tenant& tenant) {
    return xmp_mutex_lock_for(tenant.mutex, 80 * millisecond);
}

// Tells the story in a child whose working directory has an overlay's `root` and `upper`.
void on_overlay(const std::function<void()>& story) {
    if (!lacking(can_mount_overlay(), "the right to mount overlayfs")) {
        const Directory base;
        CHECK(in_child([&] {
                  MUST(mount_overlay(base.path()) && chdir(base.path().c_str()) == 0);
                  story();
              }) == 0);
    }
}

}  // namespace

// Replaces the C library's, for the library too.
// NOLINTNEXTLINE(readability-inconsistent-declaration-parameter-name)
extern "C" int fstatfs(int file, struct statfs* found) noexcept {
    const int result = statfs(("/proc/thread-self/fd/" + std::to_string(file)).c_str(), found);
    if (pretended_file_system != 0 && found->f_type != PROC_SUPER_MAGIC) {
        found->f_type = static_cast<decltype(found->f_type)>(pretended_file_system);
    }
    return result;
}

TEST_CASE(
    "a living owner is not robbed, even with its descriptors closed, and its kill is recovered") {
    in_each_home([](const Home& home) {
        for (const bool silent : {false, true}) {
            Process owner = after(0, [&] {
                const int result = xmp_mutex_lock(Tenant(home.open()).mutex);
                if (silent) {
                    close_files();
                    drop_robust_list();
                }
                return result;
            });
            const Process heir([&](Channel& parent) {
                const Tenant tenant(home.open());
                parent.send(tries_to_rob(tenant));
                const int result = xmp_mutex_lock(tenant.mutex);
                MUST_EQ(xmp_mutex_consistent(tenant.mutex) + xmp_mutex_unlock(tenant.mutex), 0);
                parent.send(result);
            });
            MUST_EQ(heir.receive(), ETIMEDOUT);
            owner.kill();
            MUST_EQ(heir.receive(), EOWNERDEAD);
        }
    });
}

TEST_CASE("a forked child is not robbed once its parent has gone") {
    in_each_home([](const Home& home) {
        Process parent([&](Channel& channel) {
            const Tenant tenant(home.open(), XMP_SEGMENT_TEMPORARY);
            tenant.visits() = 7;
            if (fork() == 0) {
                const int result = xmp_mutex_lock(tenant.mutex);
                close_files();
                channel.send(result);
                channel.receive();
            }
        });
        MUST_EQ(parent.receive() + parent.join(), 0);
        const int status = in_child([&] {
            const Tenant tenant(home.open(), XMP_SEGMENT_TEMPORARY);
            MUST(tenant.visits() == 7 && tries_to_rob(tenant) == ETIMEDOUT);
        });
        parent.send();
        MUST_EQ(status, 0);
    });
}

TEST_CASE("a temporary segment lasts while it is used, and then starts afresh and is removed") {
    in_each_home([](const Home& home) {
        const auto visitor = [&](int expected) {
            return after(expected, [&] {
                const int visits = ++Tenant(home.open(), XMP_SEGMENT_TEMPORARY).visits();
                close_files();
                return visits;
            });
        };
        Process first = visitor(1);
        Process later = visitor(2);
        first.kill();
        visitor(3).kill();
        later.kill();
        // A process that cannot open the file again cannot tell that it is alone.
        const bool can_tell = home.rights != Rights::dropped_later;
        MUST_EQ(in_child([&] {
                    const Tenant last(home.open(), XMP_SEGMENT_TEMPORARY);
                    MUST_EQ(last.visits(), can_tell ? 0 : 3);
                    MUST_EQ(xmp_segment_close(last.segment), 0);
                }),
                0);
        MUST_EQ(exists(home.path), !home.has_name() || !can_tell);
    });
}

TEST_CASE("processes come and go in a temporary segment, with never two owners and no refusal") {
    in_each_home([](const Home& home) {
        if (home.rights == Rights::dropped_later) {
            return;  // such a process opens the file only once
        }
        const Mapped<std::atomic<int>> inside;
        MUST_EQ(failures_among(3,
                               [&](int index) {
                                   close(home.open());
                                   for (int round = 0; round < 150; ++round) {
                                       Tenant tenant;
                                       int result = 0;
                                       do {
                                           result = tenant.open(open_path(home.path),
                                                                XMP_SEGMENT_TEMPORARY);
                                       } while (result == ESTALE && home.has_name());
                                       MUST_EQ(result, 0);
                                       MUST_EQ(xmp_mutex_lock(tenant.mutex), 0);
                                       MUST_EQ(++*inside.get(), 1);
                                       usleep(100);
                                       --*inside.get();
                                       MUST_EQ(xmp_mutex_unlock(tenant.mutex), 0);
                                       MUST_EQ(xmp_segment_close(tenant.segment), 0);
                                       usleep(static_cast<useconds_t>((round + index) % 7 * 150));
                                   }
                               }),
                0);
    });
}

TEST_CASE("a path that was opened just before its segment was removed gives ESTALE") {
    in_each_home([](const Home& home) {
        if (home.has_name() && home.rights != Rights::dropped_later) {
            const Tenant last(home.open(), XMP_SEGMENT_TEMPORARY);
            const int late = open_path(home.path);
            MUST_EQ(xmp_segment_close(last.segment), 0);
            MUST_EQ(Tenant().open(late, XMP_SEGMENT_TEMPORARY), ESTALE);
            MUST(last_error_says("open its path again"));
        }
    });
}

TEST_CASE("in a copy of a live segment, on any file system, every core is dead") {
    in_each_home([](const Home& home) {
        if (home.has_name() && home.rights == Rights::kept) {
            const std::string original = home.path + ".original";
            const Process owner =
                after(0, [&] { return xmp_mutex_lock(Tenant(open_path(original)).mutex); });
            std::filesystem::copy_file(original, home.path);
            unlink(original.c_str());
            MUST_EQ(xmp_mutex_trylock(Tenant(home.open()).mutex), EOWNERDEAD);
        }
    });
}

TEST_CASE("one user comes through an overlay and another from beneath it, and neither robs") {
    on_overlay([] {
        for (const bool owner_above : {true, false}) {
            const auto enter = [](bool above) {
                return Tenant(open_path(above ? "root/segment" : "upper/segment"),
                              XMP_SEGMENT_TEMPORARY);
            };
            close(open_path("root/segment"));
            const Process owner =
                after(0, [&] { return xmp_mutex_lock(enter(owner_above).mutex); });
            after(ETIMEDOUT, [&] { return tries_to_rob(enter(!owner_above)); });
            MUST_EQ(unlink("root/segment"), 0);
        }
    });
}

TEST_CASE(
    "on an overlay, a user with neither descriptors nor threads is told that its segment ended") {
    on_overlay([] {
        const Process daemon([](Channel& parent) {
            Tenant tenant;
            std::thread([&] {
                tenant = Tenant(open_path("root/segment"), XMP_SEGMENT_TEMPORARY);
            }).join();
            close_files();
            parent.send();
            parent.receive();
            parent.send(xmp_core_id(tenant.segment));
            parent.send(last_error_says("has ended as unused"));
        });
        daemon.receive();
        const Tenant newcomer(open_path("root/segment"), XMP_SEGMENT_TEMPORARY);
        daemon.send();
        MUST(daemon.receive() == -1 && daemon.receive() == 1);
    });
}

TEST_CASE("a file on NFS or SMB is refused, and left empty") {
    for (const uint32_t magic : {NFS_SUPER_MAGIC + 0U, 0xFE534D42U}) {
        const Directory base;
        CHECK(in_child([&] {
                  pretended_file_system = magic;
                  MUST_EQ(Tenant().open(open_path(base.path() + "/segment"), 0), ENOTSUP);
                  MUST(last_error_says("NFS or SMB") && contents(base.path() + "/segment").empty());
              }) == 0);
    }
}

TEST_CASE("on btrfs a segment is refused, or else a full disk does not crash its user") {
    const Directory base;
    const std::string image = base.path() + "/image";
    const auto mounted = [&] {
        return isolate(CLONE_NEWNS) &&
               mount("none", "/", nullptr, MS_REC | MS_PRIVATE, nullptr) == 0 &&
               run_program({"mount", "-o", "loop", image, base.path()}).status == 0;
    };
    close(open_path(image));
    std::filesystem::resize_file(image, 128 << 20);
    if (lacking(run_program({"mkfs.btrfs", image}).status == 0 &&
                    in_child([&] { _exit(mounted() ? 0 : 1); }) == 0,
                "btrfs-progs, and the right to mount btrfs")) {
        return;
    }
    CHECK(in_child([&] {
              MUST(mounted());
              const int file = open_path(base.path() + "/segment");
              xmp_segment* segment = nullptr;
              void* data = nullptr;
              if (xmp_segment_open_fd(&segment, file, nullptr) == ENOTSUP) {
                  return MUST(last_error_says("btrfs"));
              }
              MUST_EQ(xmp_segment_data(segment, "data", 1 << 20, &data), 0);
              const int filler = open_path(base.path() + "/filler");
              const std::string page(4096, 'x');
              for (int pass = 1; pass <= 4; ++pass) {
                  std::fill_n(static_cast<char*>(data), 1 << 20, pass);
                  syncfs(file);
                  while (write(filler, page.data(), page.size()) > 0) {
                  }
              }
          }) == 0);
}

TEST_SUITE_END();
