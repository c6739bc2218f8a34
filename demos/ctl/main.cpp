// xmpctl: lists, shows and removes segments.
#include "inspect/inspect.hpp"
#include "support/flags.hpp"
#include "support/program.hpp"
#include "tables.hpp"

namespace xmpctl {
namespace {

std::string segment_name(const std::string& given) {
    try {
        return xmp::inspect::segment_name(given);
    } catch (const xmp::inspect::Error& error) {
        throw program::UsageError(error.what());
    }
}

void remove_segment(const std::string& name, bool force) {
    if (!force && xmp::inspect::in_use(name)) {
        throw std::runtime_error("segment \"" + escaped(name) +
                                 "\" is in use; stop its processes, or pass --force");
    }
    if (xmp_segment_unlink(name.c_str()) != 0) {
        throw std::runtime_error(xmp_last_error());
    }
}

int run(int argc, char** argv) {
    std::string name;
    bool json = false;
    bool force = false;
    program::Flags flags("Lists, shows and removes libxmp segments.");
    program::Flags list = flags.command("list", "List the segments that you can read");
    list.toggle("--json", json, "Print one JSON object");
    program::Flags show = flags.command("show", "Show a segment's cores, objects and owners");
    show.argument("NAME", name, "The segment");
    show.toggle("--json", json, "Print one JSON object");
    program::Flags remove = flags.command("remove", "Remove a segment that is not in use");
    remove.argument("NAME", name, "The segment");
    remove.toggle("--force", force, "Even if it is in use; its processes keep what they have open");
    flags.parse(argc, argv);

    if (list.chosen()) {
        list_segments().print(json);
    } else if (show.chosen()) {
        show_segment(segment_name(name)).print(json);
    } else {
        remove_segment(segment_name(name), force);
    }
    return program::exit_right;
}

}  // namespace
}  // namespace xmpctl

int main(int argc, char** argv) {
    return program::run("xmpctl", [&] { return xmpctl::run(argc, argv); });
}
