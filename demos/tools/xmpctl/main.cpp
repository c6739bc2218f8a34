// xmpctl: lists, shows and removes segments.
#include <sys/stat.h>
#include <unistd.h>

#include <chrono>
#include <cstring>
#include <iostream>
#include <thread>

#include "inspect/inspect.hpp"
#include "support/flags.hpp"
#include "support/program.hpp"
#include "tables.hpp"

namespace xmpctl {
namespace {

namespace inspect = xmp::inspect;

inspect::Place named(const std::string& given) {
    try {
        return inspect::named(given);
    } catch (const inspect::Error& error) {
        throw program::UsageError(error.what());
    }
}

// A name has no slash but a leading one.
inspect::Place named_or_at(const std::string& given) {
    if (given.find('/', 1) == std::string::npos) {
        return named(given);
    }
    if (given[0] != '/' && access(given.c_str(), F_OK) != 0) {
        throw program::UsageError('"' + escaped(given) +
                                  "\" is neither a segment's name nor a file");
    }
    return {given, given};
}

void remove_segment(const std::string& name, bool force) {
    const int error = (force ? xmp_segment_unlink : xmp_segment_unlink_unused)(name.c_str());
    if (error != 0) {
        throw std::runtime_error(std::string(xmp_last_error()) +
                                 (error == EBUSY ? "; stop its processes, or pass --force" : ""));
    }
}

// 0 if it was removed, or would be.
int remove_unused(const inspect::Place& place, bool dry_run) {
    try {
        return dry_run ? (inspect::in_use(place) ? EBUSY : 0)
                       : xmp_segment_unlink_unused(place.name.c_str());
    } catch (const inspect::Error& error) {
        return error.code;
    }
}

int clean(const std::string& prefix, bool dry_run, bool json) {
    program::Table table{"segments", {}};
    int status = program::exit_right;
    for (const inspect::Place& place : inspect::segments()) {
        struct stat file {};
        if (!place.name.starts_with(prefix.starts_with('/') ? prefix : '/' + prefix) ||
            lstat(place.path.c_str(), &file) != 0 || (file.st_uid != geteuid() && geteuid() != 0)) {
            continue;
        }
        const int error = remove_unused(place, dry_run);
        if (error == 0) {
            table.rows.push_back({{"name", escaped(place.name.substr(1))},
                                  {"action", std::string(dry_run ? "would remove" : "removed")}});
        } else if (error != EBUSY && error != ENOENT) {
            program::log_error("cannot remove " + escaped(place.name) + ": " +
                               std::strerror(error));
            status = program::exit_wrong;
        }
    }
    program::Report{{{"unused", uint64_t{table.rows.size()}}}, {table}}.print(json);
    return status;
}

// Until a signal ends the program, or the segment goes.
[[noreturn]] void watch(const inspect::Place& place, bool all, bool json, double interval) {
    for (const char* before = "";; before = "\n") {
        const program::Report report = show_segment(place, all);
        if (!json) {
            std::cout << (isatty(STDOUT_FILENO) != 0 ? "\x1b[H\x1b[2J" : before);
        }
        report.print(json);
        std::this_thread::sleep_for(std::chrono::duration<double>(interval));
    }
}

int run(int argc, char** argv) {
    std::string name;
    bool json = false;
    bool force = false;
    bool dry_run = false;
    bool all = false;
    bool watching = false;
    double interval = 1;
    program::Flags flags("Lists, shows and removes libxmp segments.");
    program::Flags list = flags.command("list", "List the segments that you can read");
    list.toggle("--json", json, "Print one JSON object");
    program::Flags show = flags.command("show", "Show who holds what, who waits, and any deadlock");
    show.argument("NAME", name, "The segment, or the path of its file");
    show.toggle("--json", json, "Print one JSON object, with all that --all shows");
    show.toggle("--all", all, "Include dead threads, and the parts of guarded data");
    show.toggle("--watch", watching, "Show it again and again, until Ctrl-C");
    show.seconds("--interval", interval, "The time between two showings; it implies --watch");
    program::Flags remove = flags.command("remove", "Remove a segment that is not in use");
    remove.argument("NAME", name, "The segment");
    remove.toggle("--force", force, "Even if it is in use; its processes keep what they have open");
    program::Flags sweep = flags.command("clean", "Remove all your segments that are not in use");
    sweep.optional_argument("PREFIX", name, "Only those whose names begin with this");
    sweep.toggle("--dry-run", dry_run, "Only list them");
    sweep.toggle("--json", json, "Print one JSON object");
    flags.parse(argc, argv);

    if (list.chosen()) {
        list_segments().print(json);
    } else if (show.chosen() && (watching || show.given("--interval"))) {
        watch(named_or_at(name), all || json, json, interval);
    } else if (show.chosen()) {
        show_segment(named_or_at(name), all || json).print(json);
    } else if (sweep.chosen()) {
        return clean(name, dry_run, json);
    } else {
        remove_segment(named(name).name, force);
    }
    return program::exit_right;
}

}  // namespace
}  // namespace xmpctl

int main(int argc, char** argv) {
    return program::run("xmpctl", [&] { return xmpctl::run(argc, argv); });
}
