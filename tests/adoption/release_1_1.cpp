// Processes of release 1.1 and of this one share every kind of object. release.sh builds the peer.
#include <cstring>
#include <filesystem>
#include <random>

#include "crash/homes.hpp"
#include "support/arena.hpp"
#include "support/queue.hpp"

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

// As the peer's churn(), with the later calls. A capital letter is never sent.
[[noreturn]] void churn(xmp_queue* queue) {
    std::minstd_rand random(static_cast<unsigned>(getpid()));
    for (const std::string long_text(8192, 'n');;) {
        void* place = nullptr;
        const void* lent = nullptr;
        size_t size = 0;
        if (random() % 64 == 0) {
            send_now(queue, long_text);
        } else if (random() % 2 == 0 && xmp_queue_reserve(queue, &place, 0) == 0) {
            const bool sends = random() % 8 != 0;
            std::memset(place, 'X', 9);
            std::memset(place, sends ? 'r' : 'X', 3);
            MUST_EQ(sends ? xmp_queue_commit(queue, place, 3) : xmp_queue_abandon(queue, place), 0);
        } else if (xmp_queue_claim(queue, &lent, &size, 0) != ETIMEDOUT) {
            const auto* text = static_cast<const char*>(lent);
            MUST(text != nullptr && text[0] >= 'a' && text[0] == text[size - 1]);
            MUST_EQ((random() % 8 != 0 ? xmp_queue_done : xmp_queue_abandon)(queue, lent), 0);
        }
    }
}

}  // namespace

TEST_CASE("1.1 is never handed a reservation, whether its maker lives, dies or leaves no user") {
    const Name name;
    const auto with_queue = [&](const std::function<void(xmp_queue*)>& use) {
        xmp_segment* segment = nullptr;
        xmp_queue* queue = nullptr;
        MUST_EQ(xmp_segment_open(&segment, name.c_str(), nullptr), 0);
        MUST_EQ(xmp_segment_queue(segment, "letters", 4, 8192, &queue), 0);
        use(queue);
        return 0;
    };
    Process maker =
        having_called([&] { return with_queue([](xmp_queue* it) { reserved(it, "XXX"); }); });
    CHECK(peer(Library::old, name.path(), "churn").join() == 0);
    maker.kill();
    CHECK(peer(Library::old, name.path(), "churn").join() == 0);
    CHECK(in_child([&] {
              with_queue([](xmp_queue* it) { all_received(it), MUST(has_all_its_places(it)); });
          }) == 0);
}

TEST_CASE("1.1 shares a queue with the later calls, while both are killed at random") {
    const Segment segment;
    xmp_queue* queue = segment.queue(4, 8192, "letters");
    const std::string path = segment.name().path();
    for (unsigned round = 0; round < 400; ++round) {
        std::vector<Process> workers;
        workers.emplace_back([=](Channel&) { churn(queue); });
        workers.push_back(round % 4 == 0 ? peer(Library::old, path, "churn on")
                                         : Process([=](Channel&) { churn(queue); }));
        usleep(4000 + round);
        for (Process& worker : workers) {
            kill(worker.pid(), SIGKILL);
            REQUIRE(worker.join() == 128 + SIGKILL);
        }
        // So that 1.1 is the heir of whatever was half done.
        REQUIRE(peer(Library::old, path, "churn").join() == 0);
        if (round % 3 == 0) {
            REQUIRE(all_received(queue).find('X') == std::string::npos);
            REQUIRE(has_all_its_places(queue));
        }
    }
}

TEST_CASE("a claim that 1.1 stored has had one attempt") {
    const Name name;
    holder(Library::old, name.path()).kill();
    CHECK(in_child([&] {
              xmp_segment* segment = nullptr;
              xmp_queue* queue = nullptr;
              MUST_EQ(xmp_segment_open(&segment, name.c_str(), nullptr), 0);
              MUST_EQ(xmp_segment_find_queue(segment, "queue", &queue), 0);
              MUST(counts(queue) == "2 queued, 0 claimed, 0 reserved");
              MUST_EQ(xmp_queue_attempts(queue, claimed(queue, EOWNERDEAD)), 2);
          }) == 0);
}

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
