#include <doctest/doctest.h>

#include "run.hpp"

using namespace test;

namespace {

// Runs xmp_stress on a library with that fault, until it is found.
std::string verdict_on(const std::string& fault, Words flags = {}) {
    flags.insert(flags.begin(), {faulty_stress, "--seconds", "25"});
    return json_from(flags, 1, {"FAULT=" + fault}).at("result");
}

}  // namespace

TEST_SUITE_BEGIN("stress");

TEST_CASE("a short run finds nothing") {
    const auto result = json_from(on_each_machine({stress, "--seconds", "0.5", "--seed", "1"}));
    CHECK(result.at("result") == "passed");
    CHECK(result.at("updates") > 0);
    CHECK(result.at("barrier_rounds") > 0);
    CHECK(result.at("kills") == 0);
}

TEST_CASE("a short run with kills finds nothing") {
    const auto result = json_from(on_each_machine({stress, "--kills", "300", "--seed", "2"}));
    CHECK(result.at("result") == "passed");
    CHECK(result.at("kills") == 300);
}

TEST_CASE("with no kills, no wait is ended by the timer alone") {
    const auto result = json_from(on_each_machine({stress, "--no-timer", "--seconds", "1.5"}));
    CHECK(result.at("result") == "passed");
    CHECK(result.at("quiet_rounds") > 0);
    CHECK(result.at("timer_waits") == 0);
}

TEST_CASE("it finds a wake-up that only the timer makes good") {
    const auto result =
        json_from({faulty_stress, "--no-timer", "--seconds", "0.3"}, 1, {"FAULT=lost wake-up"});
    CHECK(contains(result.at("result"), "only the timer"));
    CHECK(result.at("timer_waits") > 0);
}

TEST_CASE("a short run with kills finds nothing on overlayfs") {
    if (run_program({on_overlay, "true"}).status != 0) {
        MESSAGE("SKIPPED: this test needs the right to mount overlayfs");
        return;
    }
    const auto result = json_from(on_each_machine({on_overlay, stress, "--kills", "300"}));
    CHECK(result.at("result") == "passed");
}

TEST_CASE("one actor alone makes progress") {
    CHECK(json_from({stress, "--procs", "1", "--threads", "1", "--objects", "1", "--kills", "20"})
              .at("updates") > 0);
}

TEST_CASE("it finds a mutex that admits two") {
    // The intruder may come just before the owner is inside, and then it is the unlock that fails.
    const std::string verdict = verdict_on("robbery");
    CHECK_MESSAGE((contains(verdict, "two owners") || contains(verdict, "wrong result")), verdict);
}

TEST_CASE("it finds a death that was not reported") {
    const std::string verdict = verdict_on("silent death", {"--kill"});
    CHECK_MESSAGE(contains(verdict, "unreported death"), verdict);
}

TEST_CASE("it finds stale data") {
    const std::string verdict = verdict_on("no invalidate", {"--cache", "writeback"});
    CHECK_MESSAGE((contains(verdict, "bad data") || contains(verdict, "another round")), verdict);
}

TEST_CASE("it finds a barrier that lets a core through, with kills or without") {
    CHECK(contains(verdict_on("open barrier"), "bad phase"));
    CHECK(contains(verdict_on("open barrier", {"--kill"}), "had not arrived"));
}

TEST_CASE("it finds a round with two serial cores") {
    CHECK(contains(verdict_on("extra serial"), "serial"));
}

TEST_CASE("it finds a hang, even among kills that would end it") {
    CHECK(contains(verdict_on("stuck unlock", {"--hang-seconds", "0.3"}), "hang"));
    CHECK(contains(verdict_on("stuck unlock", {"--hang-seconds", "0.3", "--kill"}), "hang"));
}

TEST_CASE("a failure prints a command that fails again") {
    const Words environment{"FAULT=open barrier"};
    const std::string rerun =
        json_from({faulty_stress, "--procs", "3"}, 1, {environment[0], "XMP_SEED=9"}).at("rerun");
    CHECK(contains(rerun, "--seed 9 --procs 3"));
    const Finished again = run_program({"sh", "-c", rerun}, environment);
    CHECK(again.status == 1);
    CHECK(contains(again.err, rerun));
}

TEST_SUITE_END();
