#include "run.hpp"

#include <doctest/doctest.h>

#include "support/segment.hpp"

namespace test {

nlohmann::json json_from(Words command, int status, const Words& environment) {
    command.emplace_back("--json");
    const Finished finished = run_program(command, environment);
    REQUIRE_MESSAGE(finished.status == status, finished.out, finished.err);
    return nlohmann::json::parse(finished.out);
}

Words on_each_machine(Words command) {
    const Machine& machine = each_machine();
    command.insert(command.end(),
                   {machine.cache == XMP_CACHE_COHERENT ? "--backend" : "--cache", machine.name});
    return command;
}

}  // namespace test
