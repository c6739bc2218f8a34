// The two demos, and what xmp_stress shares with them: usage, signals and cleaning up.
#include <doctest/doctest.h>
#include <glob.h>
#include <sched.h>

#include <algorithm>
#include <chrono>
#include <csignal>
#include <fstream>
#include <iterator>

#include "run.hpp"

using namespace test;

namespace {

std::vector<pid_t> children_of(pid_t parent) {
    const std::string id = std::to_string(parent);
    std::ifstream file("/proc/" + id + "/task/" + id + "/children");
    return {std::istream_iterator<pid_t>(file), {}};
}

// The kernel offers no event for another process's fork.
std::vector<pid_t> await_workers(pid_t parent, size_t count) {
    const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(30);
    std::vector<pid_t> workers;
    while (workers.size() < count && std::chrono::steady_clock::now() < deadline) {
        sched_yield();
        workers = children_of(parent);
    }
    REQUIRE(workers.size() == count);
    return workers;
}

bool has_segment(pid_t program) {
    const std::string pattern = "/dev/shm/xmp_*." + std::to_string(program) + ".*";
    glob_t found{};
    const bool any = glob(pattern.c_str(), 0, nullptr, &found) == 0;
    globfree(&found);
    return any;
}

// Runs each program without end, does `upset(parent, worker)`, and expects nothing to be left.
void check_ending(const std::function<void(pid_t, pid_t)>& upset, int status) {
    for (const Words& command :
         {Words{mutex_demo, "--iterations", "1000000000000"},
          Words{barrier_demo, "--rounds", "1000000000000"}, Words{stress, "--seconds", "1000"}}) {
        INFO(command[0]);
        Process program([&](Channel&) {
            setpgid(0, 0);
            exec_program(command);
        });
        const pid_t pid = program.pid();
        const std::vector<pid_t> workers = await_workers(pid, 4);
        CHECK(has_segment(pid));
        upset(pid, workers[1]);
        CHECK(program.join() == status);
        CHECK_FALSE(has_segment(pid));
        for (const pid_t worker : workers) {
            CHECK(kill(worker, 0) == -1);
        }
    }
}

}  // namespace

TEST_SUITE_BEGIN("demos");

TEST_CASE("the mutex demo counts exactly, and shows counters where the backend is emulated") {
    const auto result = json_from(on_each_machine({mutex_demo, "--iterations", "2000"}));
    CHECK(result.at("expected") == 8000);
    CHECK(result.at("counted") == 8000);
    REQUIRE(result.at("processes").size() == 4);
    const auto& first = result.at("processes").at(0);
    CHECK(first.at("added") == 2000);
    CHECK((first.value("s32c1i_tries", 0) >= 2000) == (result.at("backend") == "s32c1i"));
}

TEST_CASE("the summary is readable, and alone on standard output") {
    const Finished finished = run_program({mutex_demo, "--kill-owner"});
    CHECK(finished.status == 0);
    CHECK(contains(finished.out, "400000"));
    CHECK(contains(finished.out, "operations per second"));
    CHECK(contains(finished.err, "repairing"));
    CHECK_FALSE(contains(finished.out, "repairing"));
}

TEST_CASE("64 processes are exact on both backends") {
    for (const char* backend : {"native", "s32c1i"}) {
        CHECK(json_from({mutex_demo, "--procs", "64", "--iterations", "2000", "--backend", backend})
                  .at("counted") == 128000);
        CHECK(json_from({barrier_demo, "--procs", "64", "--rounds", "20", "--backend", backend})
                  .at("wrong_cells") == 0);
    }
}

TEST_CASE("without the mutex, even one addition each loses updates") {
    const Words command = on_each_machine({mutex_demo, "--no-lock", "--iterations", "1"});
    CHECK(json_from(command, 1).at("counted") == 1);
}

TEST_CASE("an omitted cache operation loses updates, and the demo says why") {
    for (const char* omitted : {"writeback", "invalidate"}) {
        const auto result = json_from({mutex_demo, "--omit", omitted, "--iterations", "500"}, 1);
        CHECK(result.at("counted") < 2000);
        CHECK(contains(result.at("result"), "cache"));
    }
    CHECK(json_from(
              {mutex_demo, "--omit", "writeback", "--cache", "writethrough", "--iterations", "500"})
              .at("counted") == 2000);
}

TEST_CASE("a killed owner's half-made addition is repaired once") {
    const Words command = on_each_machine({mutex_demo, "--kill-owner", "--iterations", "500"});
    const auto result = json_from(command);
    CHECK(result.at("counted") == 2000);
    CHECK(result.at("repairs") == 1);
}

TEST_CASE("the barrier demo matches one process's result") {
    const auto result =
        json_from(on_each_machine({barrier_demo, "--procs", "3", "--rounds", "99"}));
    CHECK(result.at("cells") == 192);
    CHECK(result.at("wrong_cells") == 0);
    CHECK(result.at("serial_rounds") == 99);
}

TEST_CASE("the environment chooses the machine unless a flag does") {
    const Words environment{"XMP_CACHE=writeback", "XMP_SEED=7"};
    auto result = json_from({barrier_demo, "--rounds", "1"}, 0, environment);
    CHECK(result.at("cache") == "writeback");
    CHECK(result.at("seed") == 7);
    result = json_from({barrier_demo, "--cache", "coherent", "--seed", "0", "--rounds", "1"}, 0,
                       environment);
    CHECK(result.at("cache") == "coherent");
    CHECK(result.at("seed") == 0);
    CHECK(run_program({barrier_demo}, {"XMP_BACKEND=z80"}).status == 2);
}

TEST_CASE("bad usage is status 2 with a reason, and help is status 0") {
    for (const std::string& program : {mutex_demo, barrier_demo, stress}) {
        for (Words command :
             {Words{"--procs", "0"}, Words{"--procs", "-3"}, Words{"--procs", "four"},
              Words{"--procs", "1025"}, Words{"--procs"}, Words{"--seed", "-1"}, Words{"--what"},
              Words{"--backend", "z80"}, Words{"--backend", "native", "--cache", "writeback"},
              Words{"--no-lock", "--kill-owner"}}) {
            command.insert(command.begin(), program);
            const Finished finished = run_program(command);
            INFO(program, " ", command.back());
            CHECK(finished.status == 2);
            CHECK(finished.out.empty());
            CHECK(contains(finished.err, "error"));
        }
        const Finished help = run_program({program, "--help"});
        CHECK(help.status == 0);
        CHECK(contains(help.out, "--procs"));
    }
}

TEST_CASE("Ctrl-C leaves no segment and no child") {
    check_ending([](pid_t parent, pid_t) { kill(-parent, SIGINT); }, 128 + SIGINT);
}

TEST_CASE("SIGTERM to the parent alone leaves no segment and no child") {
    check_ending([](pid_t parent, pid_t) { kill(parent, SIGTERM); }, 128 + SIGTERM);
}

TEST_CASE("a worker killed from outside fails the run and does not hang it") {
    check_ending([](pid_t, pid_t worker) { kill(worker, SIGKILL); }, 1);
}

TEST_SUITE_END();

TEST_CASE("the scenes show pthreads hanging where libxmp goes on, in a screenful") {
    const Finished scenes = run_program({crash_demo}, {"XMP_CACHE=writeback"});
    CHECK(scenes.status == 0);
    for (const char* line :
         {"updates were lost\n", "pthread mutex           hung until",
          "libxmp mutex            counted 400000 of 400000, exact, with 1 repair\n",
          "robust pthread mutex    counted 400000 of 400000, exact, with 1 repair\n",
          "pthread rwlock          hung until", "libxmp rwlock           a writer had the lock",
          "pthread barrier         hung until", "libxmp barrier          its partner was told",
          "libxmp map              1000 of 1000 entries, with no repair\n"}) {
        CHECK_MESSAGE(contains(scenes.out, line), scenes.out);
    }
    // ./run demo adds a line of progress, and one for any packages.
    const Finished count = run_program({mutex_demo, "--procs", "4"});
    CHECK(std::ranges::count(count.out + count.err + scenes.out + scenes.err, '\n') + 2 <= 40);
}
