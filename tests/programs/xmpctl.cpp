#include <doctest/doctest.h>
#include <fcntl.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <unistd.h>

#include <filesystem>
#include <fstream>
#include <latch>
#include <thread>

#include <xmp/xmp.hpp>

#include "run.hpp"
#include "support/arena.hpp"
#include "support/helpers.hpp"
#include "support/queue.hpp"
#include "support/segment.hpp"

using namespace test;

namespace {

// Null if it is not listed.
nlohmann::json listing_of(const Name& name) {
    const auto list = json_from({xmpctl, "list"});
    for (const auto& row : list.at("segments")) {
        if (row.at("name") == name.c_str()) {
            return row;
        }
    }
    return {};
}

void create_and_close(const Name& name) {
    xmp_segment* segment = nullptr;
    REQUIRE(xmp_segment_open(&segment, name.c_str(), nullptr) == 0);
    REQUIRE(xmp_segment_close(segment) == 0);
}

}  // namespace

TEST_SUITE_BEGIN("xmpctl");

TEST_CASE("show names who holds a mutex and waits at a barrier, alive and then dead") {
    const Segment segment(each_machine());
    Process holder([&](Channel& parent) {
        MUST_EQ(xmp_mutex_lock(segment.mutex()), 0);
        MUST_EQ(xmp_barrier_join(segment.barrier(2)), 0);
        parent.send(xmp_core_id(segment.get()));
        xmp_barrier_wait(segment.barrier(2));
    });
    const int64_t core = holder.receive();
    holder.await_sleep();

    auto shown = json_from({xmpctl, "show", segment.name().c_str()});
    CHECK(shown.at("objects").size() == 2);
    CHECK(shown["mutexes"][0]["state"] == "held");
    CHECK(shown["mutexes"][0]["owner"] == core);
    CHECK(shown["mutexes"][0]["pid"] == holder.pid());
    CHECK(shown["barriers"][0]["arrived"] == 1);
    CHECK(shown["barriers"][0]["broken"] == false);
    CHECK(shown["cores"].back()["program"] == "program_tests");
    CHECK(shown["cores"].back()["alive"] == true);

    holder.kill();
    const std::string before = bytes_of(segment.name());
    shown = json_from({xmpctl, "show", segment.name().c_str()});
    CHECK(shown["mutexes"][0]["state"] == "abandoned");
    CHECK(shown["barriers"][0]["broken_by"] == core);
    CHECK(shown["cores"].back()["alive"] == false);
    CHECK((bytes_of(segment.name()) == before));
}

TEST_CASE("show says who waits for what, and names a deadlock only once there is one") {
    const Segment segment(each_machine());
    xmp_mutex* left = segment.mutex("left");
    auto* right = &(*segment.data<xmp_mutex[2]>("table"))[1];
    REQUIRE(xmp_mutex_init(right, segment.get()) == 0);
    const auto diner = [](xmp_mutex* first, xmp_mutex* second) {
        Process process([=](Channel& parent) {
            parent.send(xmp_mutex_lock(first));
            parent.receive();
            xmp_mutex_lock(second);
        });
        REQUIRE(process.receive() == 0);
        return process;
    };
    const Process one = diner(left, right);
    const Process other = diner(right, left);
    one.send();
    one.await_sleep();
    auto shown = json_from({xmpctl, "show", segment.name().c_str()});
    REQUIRE(shown.at("waits").size() == 1);
    CHECK(shown["waits"][0]["pid"] == one.pid());
    CHECK(shown["waits"][0]["object"] == "table+" + std::to_string(sizeof(xmp_mutex)));
    CHECK(shown["waits"][0]["needs_pids"] == std::to_string(other.pid()));
    CHECK(shown["waits"][0]["seconds"] > 0);
    CHECK(shown.at("deadlocks").empty());

    other.send();
    other.await_sleep();
    shown = json_from({xmpctl, "show", segment.name().c_str()});
    REQUIRE(shown.at("deadlocks").size() == 1);
    const std::string story = shown["deadlocks"][0]["deadlock"];
    for (const Process* party : {&one, &other}) {
        CHECK(contains(story, "pid " + std::to_string(party->pid()) + " (program_tests"));
    }
    CHECK(contains(run_program({xmpctl, "show", segment.name().c_str()}).out, story));
}

TEST_CASE("show finds a deadlock through a barrier, and lists a condition's waiter") {
    const Segment segment;
    xmp_barrier* barrier = segment.barrier(2);
    const auto member = [&] {
        Process process([&](Channel&) {
            MUST_EQ(xmp_barrier_join(barrier) + xmp_mutex_lock(segment.mutex()), 0);
            xmp_barrier_wait(barrier);
        });
        process.await_sleep();
        return process;
    };
    const Process waiter([&](Channel&) {
        xmp_mutex_lock(segment.mutex("other"));
        xmp_cond_wait(segment.cond(), segment.mutex("other"));
    });
    waiter.await_sleep();
    const Process early = member();
    const Process late = member();
    const auto shown = json_from({xmpctl, "show", segment.name().c_str()});
    CHECK(shown.at("waits").size() == 3);
    CHECK(shown["waits"][0]["kind"] == "condition");
    CHECK(shown.at("deadlocks").size() == 1);
}

TEST_CASE("show knows readers, permits and messages, and a deadlock through a reader") {
    const Segment segment(each_machine());
    xmp_rwlock* lock = segment.rwlock();
    xmp_queue* queue = segment.queue(4, 8);
    Process reader([&](Channel& parent) {
        const void* lent = nullptr;
        MUST_EQ(xmp_queue_send(queue, "", 0) + xmp_queue_send(queue, "", 0), 0);
        void* place = nullptr;
        MUST_EQ(xmp_queue_claim(queue, &lent, nullptr, 0) + xmp_queue_reserve(queue, &place, 0), 0);
        MUST_EQ(xmp_semaphore_wait(segment.semaphore(3, XMP_SEMAPHORE_UNDO)), 0);
        parent.send(xmp_rwlock_rdlock(lock));
        parent.receive();
        xmp_mutex_lock(segment.mutex());
    });
    REQUIRE(reader.receive() == 0);
    const Process writer([&](Channel&) {
        MUST_EQ(xmp_mutex_lock(segment.mutex()), 0);
        xmp_rwlock_wrlock(lock);
    });
    writer.await_sleep();
    reader.send();
    reader.await_sleep();
    const auto shown = json_from({xmpctl, "show", segment.name().c_str()});
    CHECK(shown["rwlocks"][0]["state"] == "read");
    CHECK(shown["rwlocks"][0]["reader_pids"] == std::to_string(reader.pid()));
    CHECK(shown["semaphores"][0]["value"] == 2);
    CHECK(shown["queues"][0]["queued"] == 1);
    CHECK(shown["queues"][0]["claimed"] == 1);
    CHECK(shown["queues"][0]["reserved"] == 1);
    CHECK(shown["queues"][0]["closed"] == false);
    CHECK(shown.at("deadlocks").size() == 1);
}

TEST_CASE("show tells who is in an arena, how full it is, and whether it is damaged") {
    const Segment segment;
    const Store store(segment);
    const auto shown = [&] {
        return json_from({xmpctl, "show", segment.name().c_str()}).at("arenas").at(0);
    };
    Process writer([&](Channel& parent) {
        store.begin();
        store.allocate(1000);
        store.commit();
        store.begin();
        parent.send();
        parent.receive();
    });
    writer.receive();
    CHECK(shown().at("writer_pid") == writer.pid());
    CHECK(shown().at("used") == 1024);
    writer.kill();
    CHECK(shown().at("state") == "abandoned");
    const size_t largest = store.largest_block();
    CHECK(shown().at("free") == largest + 16);
    CHECK(shown().at("recoveries") == 1);
    reinterpret_cast<uint32_t*>(static_cast<xmp_arena*>(store))[2] = 0;
    CHECK(shown().at("state") == "damaged");
}

TEST_CASE("after a thousand deaths, show counts the dead and lists only the living") {
    const Segment segment;
    xmp_mutex* mutex = segment.mutex();
    having_called([&] {
        static std::latch arrived(1000);
        for (int thread = 0; thread < 1000; ++thread) {
            std::thread([&] {
                xmp_core_id(segment.get()), arrived.count_down(), stay_alive();
            }).detach();
        }
        return arrived.wait(), xmp_mutex_lock(mutex);
    }).kill();
    REQUIRE(xmp_mutex_trylock(mutex) == EOWNERDEAD);
    const std::string brief = run_program({xmpctl, "show", segment.name().c_str()}).out;
    CHECK(std::ranges::count(brief, '\n') < 30);
    CHECK(contains(brief, "dead cores      1001\n"));
    CHECK(std::ranges::count(run_program({xmpctl, "show", segment.name().c_str(), "--all"}).out,
                             '\n') > 1001);
    const auto shown = json_from({xmpctl, "show", segment.name().c_str()});
    CHECK(shown["cores"].size() == 1002);
    CHECK(shown["deaths"] == 1001);
    CHECK(shown["recoveries"] == 1);
}

TEST_CASE("show gives the room that is left, and who holds a queue's claims and reservations") {
    const Segment segment;
    xmp_queue* queue = segment.queue(4, 8);
    REQUIRE(send_now(queue, "a") + send_now(queue, "b") == 0);
    const Process claimer = having_called([=] { return claimed(queue), claimed(queue), 0; });
    const Process reserver = having_called([=] { return reserved(queue, "c"), 0; });
    const auto shown = json_from({xmpctl, "show", segment.name().c_str()});
    CHECK(shown["queues"][0]["claimer_pids"] == std::to_string(claimer.pid()));
    CHECK(shown["queues"][0]["reserver_pids"] == std::to_string(reserver.pid()));
    const size_t room = shown["free"];
    void* data = nullptr;
    CHECK(xmp_segment_data(segment.get(), "rest", room + 1, &data) == ENOSPC);
    CHECK(xmp_segment_data(segment.get(), "rest", room, &data) == 0);
    const auto full = json_from({xmpctl, "show", segment.name().c_str()});
    CHECK(full["free"] == 0);
    CHECK(full["free_for_names"] == shown["free_for_names"].get<size_t>() - 40);
}

TEST_CASE("show takes guarded data for one object") {
    const Name name;
    xmp::segment segment(name.c_str());
    const xmp::guarded<int> count(segment, "count", nullptr, [](int& first) { first = 1; });
    segment.mutex("other.lock");
    const std::string text = run_program({xmpctl, "show", name.c_str()}).out;
    CHECK(contains(text, "count       guarded data"));
    CHECK(contains(text, "other.lock  mutex"));
    CHECK_FALSE(contains(text, "count.init"));
    const auto objects = json_from({xmpctl, "show", name.c_str()}).at("objects");
    CHECK(std::ranges::count_if(objects, [](const auto& it) { return it["part_of"] == "count"; }) ==
          2);
}

TEST_CASE("a watch shows each change, until the segment goes") {
    const Segment segment;
    xmp_mutex* mutex = segment.mutex();
    CHECK(in_child([&] {
              int ends[2];
              MUST_EQ(pipe(ends), 0);
              Process watch([&](Channel&) {
                  dup2(ends[1], STDOUT_FILENO);
                  exec_program({xmpctl, "show", segment.name().c_str(), "--watch", "--json",
                                "--interval", "0.01"});
              });
              close(ends[1]);
              std::ifstream shown("/proc/self/fd/" + std::to_string(ends[0]));
              const auto next_state = [&] {
                  std::string text;
                  std::getline(shown, text);
                  return nlohmann::json::parse(text)["mutexes"][0]["state"];
              };
              MUST(next_state() == "free" && xmp_mutex_lock(mutex) == 0);
              while (next_state() != "held") {
              }
              MUST_EQ(xmp_segment_unlink(segment.name().c_str()), 0);
              for (std::string rest; std::getline(shown, rest);) {
              }
              MUST_EQ(watch.join(), 1);
          }) == 0);
}

TEST_CASE("show takes a path, even of a memfd") {
    const int file = memfd_create("segment", 0);
    xmp_segment* segment = nullptr;
    REQUIRE(xmp_segment_open_fd(&segment, file, nullptr) == 0);
    const std::string path = "/proc/" + std::to_string(getpid()) + "/fd/" + std::to_string(file);
    CHECK(json_from({xmpctl, "show", path}).at("in_use") == true);
    xmp_segment_close(segment);
    CHECK(json_from({xmpctl, "show", path}).at("in_use") == false);
    close(file);
    CHECK(run_program({xmpctl, "show", "/dev/null"}).status == 1);
}

TEST_CASE("clean removes just the unused segments, and a dry run only lists them") {
    const Segment used;
    const Name unused;
    const Name foreign;
    create_and_close(unused);
    std::ofstream(foreign.path()) << "another program's memory";
    const std::string ours = "xmp-test-" + std::to_string(getpid()) + '-';
    const auto planned = json_from({xmpctl, "clean", ours, "--dry-run"}).at("segments");
    REQUIRE(planned.size() == 1);
    CHECK(planned[0]["name"] == unused.c_str());
    CHECK(std::filesystem::exists(unused.path()));
    CHECK(json_from({xmpctl, "clean", ours}).at("unused") == 1);
    CHECK_FALSE(std::filesystem::exists(unused.path()));
    CHECK(std::filesystem::exists(used.name().path()));
    CHECK(std::filesystem::exists(foreign.path()));
}

TEST_CASE("show escapes names") {
    const Segment segment;
    segment.mutex("a\33[2J\n\xff");
    const Finished finished = run_program({xmpctl, "show", segment.name().c_str()});
    CHECK(contains(finished.out, R"(a\x1b[2J\x0a\xff)"));
    CHECK_FALSE(contains(finished.out, "\33"));
}

TEST_CASE("remove refuses a segment in use unless forced") {
    const Segment segment;
    CHECK(listing_of(segment.name()).at("in_use") == true);
    const Finished refused = run_program({xmpctl, "remove", segment.name().c_str()});
    CHECK(refused.status == 1);
    CHECK(contains(refused.err, "--force"));
    CHECK(std::filesystem::exists(segment.name().path()));
    CHECK(run_program({xmpctl, "remove", "--force", segment.name().c_str()}).status == 0);
    CHECK_FALSE(std::filesystem::exists(segment.name().path()));
}

TEST_CASE("a segment that is opened while a tool probes it still counts as in use") {
    const Name name;
    create_and_close(name);
    Process probe([&](Channel& parent) {
        parent.send(flock(open(name.path().c_str(), O_RDONLY), LOCK_EX));
        parent.receive();
    });
    REQUIRE(probe.receive() == 0);
    const Process user([&](Channel& parent) {
        xmp_segment* segment = nullptr;
        parent.send(xmp_segment_open(&segment, name.c_str(), nullptr));
        parent.receive();
    });
    user.await_sleep("nanosleep");
    probe.kill();
    REQUIRE(user.receive() == 0);
    CHECK(listing_of(name).at("in_use") == true);
}

TEST_CASE("a damaged segment is marked, cannot be shown, and can be removed") {
    const Name name;
    create_and_close(name);
    CHECK(listing_of(name).at("state") == "ok");
    CHECK(listing_of(name).at("in_use") == false);
    std::filesystem::resize_file(name.path(), 1000);
    CHECK(listing_of(name).at("state") == "damaged");
    CHECK(run_program({xmpctl, "show", name.c_str()}).status == 1);
    CHECK(run_program({xmpctl, "remove", name.c_str()}).status == 0);
    CHECK_FALSE(std::filesystem::exists(name.path()));
}

TEST_CASE("what is not a segment is neither listed nor removed") {
    const Name name;
    std::ofstream(name.path()) << "another program's memory";
    CHECK(listing_of(name).is_null());
    CHECK(run_program({xmpctl, "remove", "--force", name.c_str()}).status == 1);
    CHECK(bytes_of(name) == "another program's memory");
}

TEST_CASE("a missing segment is status 1, and bad usage is status 2") {
    CHECK(run_program({xmpctl, "show", Name().c_str()}).status == 1);
    CHECK(run_program({xmpctl, "remove", Name().c_str()}).status == 1);
    CHECK(run_program({xmpctl}).status == 2);
    CHECK(contains(run_program({xmpctl, "bogus"}).err, "bogus"));
    CHECK(run_program({xmpctl, "show"}).status == 2);
    CHECK(run_program({xmpctl, "show", "a/b"}).status == 2);
    CHECK(run_program({xmpctl, "--help"}).status == 0);
}

TEST_SUITE_END();
