// Processes of release 1.1 and of this one share every kind of object. release.sh builds the peer.
#include <filesystem>

#include "crash/homes.hpp"
#include "support/arena.hpp"

using namespace test;

TEST_SUITE_BEGIN("release");

namespace {

enum class Library { old, current };

constexpr std::pair<Library, Library> both_ways[] = {{Library::old, Library::current},
                                                     {Library::current, Library::old}};

Process peer(Library library, const std::string& path, const char* role,
             const std::string& setting = "XMP_SEED=0") {
    const bool old = library == Library::old;
    return Process([&](Channel&) {
        exec_program(
            {"env", setting, "LD_LIBRARY_PATH=" + std::string(old ? "" : getenv("XMP_NEW_LIBRARY")),
             getenv("XMP_RELEASE_PEERS") + std::string("1.1"), path, role, old ? "old" : "new"});
    });
}

Process holder(Library library, const std::string& path,
               const std::string& setting = "XMP_SEED=0") {
    Process process = peer(library, path, "hold", setting);
    process.await_sleep("nanosleep");
    return process;
}

std::string setting_for(const Machine& machine) {
    return (machine.cache == XMP_CACHE_COHERENT ? "XMP_BACKEND=" : "XMP_CACHE=") +
           std::string(machine.name);
}

}  // namespace

TEST_CASE("two of 1.1 and two new processes work on every kind of object, and count exactly") {
    const std::string setting = setting_for(each_machine());
    const Name name;
    Process workers[] = {peer(Library::old, name.path(), "work", setting),
                         peer(Library::current, name.path(), "work", setting),
                         peer(Library::old, name.path(), "work", setting),
                         peer(Library::current, name.path(), "work", setting)};
    for (Process& worker : workers) {
        CHECK(worker.join() == 0);
    }
}

TEST_CASE(
    "neither 1.1 nor a new process robs the other, and each inherits all that the other held") {
    const std::string setting = setting_for(each_machine());
    for (const auto& [first, second] : both_ways) {
        const Name name;
        Process owner = holder(first, name.path(), setting);
        CHECK(peer(second, name.path(), "rob").join() == 0);
        Process heir = peer(second, name.path(), "inherit");
        heir.await_sleep();
        owner.kill();
        CHECK(heir.join() == 0);
    }
}

TEST_CASE("1.1 works beside an arena, and on a dead writer's core id, and harms nothing") {
    const Segment segment(each_machine());
    const Store store(segment);
    having_called([&] {
        store.begin();
        store.put("key", "kept");
        store.commit();
        store.begin();
        return store.try_put("key", "undone");
    }).kill();
    const std::string path = segment.name().path();
    holder(Library::old, path).kill();
    CHECK(peer(Library::old, path, "inherit").join() == 0);
    REQUIRE(xmp_arena_begin_read(store, 0) == 0);
    CHECK(store.contents() == Contents{{"key", "kept"}});
    store.commit();
}

TEST_CASE("a segment that one of the two stored while it was live opens whole in the other") {
    for (const auto& [first, second] : both_ways) {
        const Name name;
        const Name copy;
        const Process owner = holder(first, name.path());
        std::filesystem::copy_file(name.path(), copy.path());
        CHECK(peer(second, copy.path(), "inherit").join() == 0);
    }
}

TEST_CASE("a temporary segment lasts while either uses it, and the other then starts it afresh") {
    for (const auto& [first, second] : both_ways) {
        const Name name;
        Process owner = holder(first, name.path(), "TEMPORARY=1");
        CHECK(peer(second, name.path(), "rob", "TEMPORARY=1").join() == 0);
        owner.kill();
        CHECK(peer(second, name.path(), "afresh", "TEMPORARY=1").join() == 0);
        CHECK_FALSE(std::filesystem::exists(name.path()));
    }
}

TEST_CASE("on overlayfs, where 1.1 robs its own kind, neither robs the other") {
    if (lacking(can_mount_overlay(), "the right to mount overlayfs")) {
        return;
    }
    for (const auto& way : both_ways) {
        const Directory base;
        const std::string path = base.path() + "/root/segment";
        CHECK(in_child([&] {
                  MUST(mount_overlay(base.path()));
                  const Process owner = holder(way.first, path, "TEMPORARY=1");
                  MUST_EQ(peer(way.second, path, "rob", "TEMPORARY=1").join(), 0);
              }) == 0);
    }
}

TEST_SUITE_END();
