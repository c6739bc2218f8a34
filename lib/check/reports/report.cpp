#include "report.hpp"

#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <map>
#include <set>
#include <utility>

namespace xmp::check {
namespace {

struct Words {
    const char* what;
    const char* fix;
    const char* fix_with_mutex = nullptr;
    const char* fix_with_device = nullptr;
};

// In the order of Mistake.
constexpr Words words[] = {
    {"a store was not written back before its core let others go on",
     "call xmp_cache_writeback() after the store and before the hand-over; if nobody needs the "
     "value, xmp_cache_invalidate() will do",
     "call xmp_cache_writeback() between the two, or use xmp_mutex_unlock_data()"},
    {"a load may miss another core's store, as its line was not invalidated",
     "call xmp_cache_invalidate() after the wait for the data and before the load; if an old value "
     "will do, say so with xmp_cache_stale_ok()",
     "call xmp_cache_invalidate() after the lock or wait and before the load, or use "
     "xmp_mutex_lock_data()"},
    {"a store to a stale line will undo another core's store when it is written back",
     "call xmp_cache_invalidate() after the wait for the line and before the store",
     "call xmp_cache_invalidate() after the lock or wait and before the store, or use "
     "xmp_mutex_lock_data()"},
    {"an invalidate throws away a store that was not written back, and a later load needs it",
     "call xmp_cache_writeback() before the invalidate, or give the data a line of its own with "
     "XMP_LINE_ALIGNED",
     nullptr,
     "call xmp_cache_writeback() before the device's transfer, where there is an invalidate now"},
    {"two cores hold one line dirty, so one write-back overwrites the other",
     "give each core's data a line of its own with XMP_LINE_ALIGNED, or write the line back before "
     "the other core may store to it",
     "give each core's data a line of its own with XMP_LINE_ALIGNED, or guard the whole line with "
     "xmp_mutex_lock_data()"},
    {"a device or an uncached load reads bytes that were not written back, and may be in a cache",
     "call xmp_cache_writeback() after the store and before the device's transfer starts"},
    {"a load may miss what a device or an uncached store wrote, as its line was not invalidated "
     "afterwards",
     "call xmp_cache_invalidate() after the device's transfer has ended; one before it is not "
     "enough, since the line may be fetched again at any time"},
    {"a dirty line can be evicted or written back over what a device or an uncached store wrote",
     "write the line back or invalidate it before the transfer, and invalidate it before the next "
     "store; give the device's buffer whole lines with XMP_LINE_ALIGNED, or keep it uncached"},
    {"one core uses the cached and the uncached view of the same bytes, with no cache call between",
     "if the alias stands for a device, call xmp_cache_writeback() before its transfer starts, and "
     "xmp_cache_invalidate() after one that stores; otherwise keep to one view"},
    {"an atomic on cached memory is not atomic between cores, so it is no valid lock or counter",
     "make every access to the word through xmp_cache_bypass(), and keep cached data off its line"},
    {"a poll can never end: it misses a new value, as its line is not invalidated",
     "call xmp_cache_invalidate() before each load, inside the loop; if an old value will do, say "
     "so with xmp_cache_stale_ok()",
     nullptr,
     "call xmp_cache_invalidate() before each load of what the device stores, inside the loop"},
    {"a poll can never end: it misses a store that is not written back",
     "call xmp_cache_writeback() after the store; if an old value will do, say so with "
     "xmp_cache_stale_ok()"},
};
static_assert(std::size(words) == static_cast<size_t>(Mistake::poll_without_write_back) + 1);

// What a process shares with all that it forks. Not in the segment, which may outlive the run.
struct Family {
    pid_t founder;
    std::atomic<bool> failed;
    std::atomic<bool> warned;
    std::atomic<size_t> printed[4096];  // a hash set
};

Family* family = nullptr;
std::atomic<pid_t> reporter{0};  // so that a child does not inherit its parent's failure
bool halts = false;

std::string row(std::string label, const std::string& text) {
    label.resize(12, ' ');
    return "  " + label + text + '\n';
}

// A stack, with `note` after its innermost frame.
std::string rows(const char* label, const std::vector<std::string>& where,
                 const std::string& note) {
    std::string out = row(label, where[0] + note);
    for (size_t frame = 1; frame < where.size(); ++frame) {
        out += row("", "  from " + where[frame]);
    }
    return out;
}

const Event* device_in(const Report& report) {
    const auto found = std::ranges::find_if(report.events, [](const Event& event) {
        return std::string_view(event.what).starts_with("alias");
    });
    return found != report.events.end() ? &*found : nullptr;
}

const Event& other_than(const Event& device, const Report& report) {
    return &device == report.events.data() ? report.events.back() : report.events.front();
}

// Reports with the same of these are of one mistake. Many lines of a program may fill or read a
// buffer whose one transfer lacks a cache call.
std::string signature_of(const Report& report) {
    if (const Event* device = device_in(report)) {
        return std::string("whose ") + other_than(*device, report).what + " is at odds with the " +
               device->what + ' ' + device->where[0];
    }
    const auto [first, second] = std::minmax(report.events[0].where[0], report.events[1].where[0]);
    return words[static_cast<int>(report.mistake)].what + first + second;
}

// For each device's access, the further lines that this process has found to clash with it.
std::map<std::string, std::set<std::string>>& left_out() {
    static auto* const all = new std::map<std::string, std::set<std::string>>;
    return *all;
}

bool is_new(const std::string& signature) {
    const size_t key = std::hash<std::string>()(signature) | 1;
    for (size_t probe = 0; probe < std::size(family->printed); ++probe) {
        size_t seen = 0;
        auto& entry = family->printed[(key + probe) % std::size(family->printed)];
        if (entry.compare_exchange_strong(seen, key) || seen == key) {
            return seen == 0;
        }
    }
    return true;
}

// In one call, so that the reports of several processes do not mix.
void say(const std::string& text) {
    [[maybe_unused]] const ssize_t written = write(STDERR_FILENO, text.data(), text.size());
}

}  // namespace

void start_reporting() {
    void* page =
        mmap(nullptr, sizeof(Family), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (page == MAP_FAILED) {
        give_up("the process is out of memory");
    }
    family = static_cast<Family*>(page);
    family->founder = getpid();
    const char* halt = secure_getenv("XMP_CHECK_HALT");
    halts = halt != nullptr && std::strcmp(halt, "1") == 0;
    if (halt != nullptr && !halts && *halt != 0 && std::strcmp(halt, "0") != 0) {
        give_up("XMP_CHECK_HALT has an unknown value; use 0 or 1");
    }
}

void print(const Report& report) {
    if (reporter.exchange(getpid()) != getpid()) {
        left_out().clear();
    }
    family->failed = true;
    const Event* device = device_in(report);
    const std::string signature = signature_of(report);
    const std::string line = device != nullptr ? other_than(*device, report).where[0] : "";
    const bool is_new_line = device != nullptr && is_new(signature + line);
    if (is_new(signature)) {
        const Words& text = words[static_cast<int>(report.mistake)];
        std::string out =
            "xmp-check: " + std::string(text.what) + '\n' + row("data", report.data());
        for (const Event& event : report.events) {
            const std::string who =
                event.core < 0 ? "a thread" : "core " + std::to_string(event.core);
            out += rows(event.what, event.where,
                        ", by " + who + " (pid " + std::to_string(event.pid) + ")");
        }
        const char* special = device != nullptr    ? text.fix_with_device
                              : report.under_mutex ? text.fix_with_mutex
                                                   : nullptr;
        say(out + row("fix", special != nullptr ? special : text.fix));
    } else if (is_new_line) {
        left_out()[signature].insert(line);
    }
    if (halts) {
        _exit(failure_status);
    }
}

void print_counts() {
    constexpr size_t most_named = 8;
    for (const auto& [signature, lines] : std::exchange(left_out(), {})) {
        std::string out = "xmp-check found " + std::to_string(lines.size()) + " more line" +
                          (lines.size() > 1 ? "s " : " ") + signature + '\n';
        for (size_t count = 0; const std::string& line : lines) {
            out += ++count <= most_named     ? row("", line)
                   : count == most_named + 1 ? row("", "...")
                                             : "";
        }
        if (reporter == getpid()) {
            say(out);
        }
    }
}

bool may_warn() {
    return !family->warned.exchange(true);
}

void warn_unchecked(const void* address, const std::vector<std::string>& where) {
    char pointer[32];
    std::snprintf(pointer, sizeof pointer, "%p", address);
    say("xmp-check: warning: a cache call points outside every segment, and no device has touched "
        "any such memory, so it is not being checked\n" +
        row("address", pointer) + rows("call", where, "") +
        row("fix",
            "if cores share it, put it in a segment; have a device reach it by "
            "xmp_cache_bypass()"));
}

int exit_status(int status) {
    const bool failed = reporter == getpid() || (family->founder == getpid() && family->failed);
    return failed && (status & 0xFF) == 0 ? failure_status : status;
}

void give_up(const char* reason) {
    say(std::string("xmp-check: cannot go on: ") + reason + '\n');
    _exit(failure_status);
}

}  // namespace xmp::check
