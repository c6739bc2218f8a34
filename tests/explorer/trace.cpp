#include "trace.hpp"

#include <filesystem>
#include <iomanip>
#include <sstream>

namespace xmp::explorer {
namespace {

std::string hex(Word value) {
    std::ostringstream text;
    text << (value > 9 ? "0x" : "") << std::hex << value;
    return text.str();
}

std::string place_of(const Request& request) {
    const Site site = request.caller.line != 0 ? request.caller : request.site;
    return std::filesystem::path(site.file).filename().string() + ':' + std::to_string(site.line);
}

}  // namespace

std::string Trace::word_name(unsigned word) const {
    if (overlaid_) {
        return "word[" + std::to_string(word) + ']';
    }
    const std::pair<const void*, const char*> names[] = {
        {&shared.mutex[0], "mutex[0].tag"},
        {&shared.mutex[0].word, "mutex[0].word"},
        {&shared.mutex[1], "mutex[1].tag"},
        {&shared.mutex[1].word, "mutex[1].word"},
        {&shared.condition, "condition.tag"},
        {&shared.condition.word, "condition.word"},
        {&shared.condition.laps, "condition.laps"},
        {&shared.barrier, "barrier.tag"},
        {&shared.barrier.count, "barrier.count"},
        {&shared.barrier.round_unit, "barrier.round_unit"},
        {&shared.barrier.id, "barrier.id"},
        {&shared.barrier.roster_span, "barrier.roster_span"},
        {&shared.barrier.endings, "barrier.endings"},
        {&shared.barrier.round_laps, "barrier.round_laps"},
        {&shared.barrier.epoch_laps, "barrier.epoch_laps"},
        {&shared.barrier.word, "barrier.word"},
        {&shared.seats, "seats"},
        {&shared.data[0], "data[0]"},
        {&shared.data[1], "data[1]"},
        {&shared.data[2], "data[2]"},
        {&shared.data[3], "data[3]"},
    };
    std::string nearest;
    for (const auto& [address, name] : names) {
        if (const unsigned start = word_at(address); start <= word) {
            nearest = name + (start == word ? "" : '+' + std::to_string(word - start));
        }
    }
    return nearest;
}

std::string Trace::call_text(const Request& request) const {
    const bool has_word = request.address != nullptr && request.op != Op::fail;
    return name_of(request.op) + (has_word ? ' ' + word_name(word_at(request.address)) : "");
}

// Empty if it is not worth a line.
std::string Trace::event_text(const Answered& done) const {
    const Request& request = *done.request;
    std::string call = call_text(request);
    switch (request.op) {
        case Op::load:
        case Op::knocked:
        case Op::presence:
            return call + " -> " + hex(done.answer);
        case Op::store:
        case Op::store_release:
            return call + " = " + hex(request.a);
        case Op::cas:
            call += ' ' + hex(request.a) + " to " + hex(request.b);
            return call + (done.answer != 0  ? ""
                           : done.dependable ? " fails"
                                             : " fails spuriously");
        case Op::alive:
        case Op::watch:
            return call + " core " + hex(request.a) + (done.answer != 0 ? " -> alive" : " -> dead");
        case Op::knock:
            return call + " core " + hex(request.a);
        case Op::ring:
            return call + " core " + hex(request.a) +
                   (done.answer != 0 ? ", wakes it" : ", in vain");
        case Op::has_left:
            return call + " core " + hex(request.a) + (done.answer != 0 ? " -> yes" : " -> no");
        case Op::wake_one:
        case Op::wake_all:
            for (unsigned core = 0; core < most_cores; ++core) {
                call += has(done.answer, core) ? ", wakes core " + hex(core + 1) : "";
            }
            return call + (done.answer == 0 ? ", wakes nobody" : "");
        case Op::sleep:
        case Op::nap:
            return call + std::array{" ends by a stray wake-up", " ends by time", " ends early"}.at(
                              done.answer);
        case Op::expired:
        case Op::spin:
        case Op::starving:
        case Op::out_of_turn:
        case Op::next_turn:
        case Op::any_died_since:
            return done.answer != 0 ? call : "";
        case Op::leave_list:
        case Op::may:
        case Op::coherent:
        case Op::note:
        case Op::deaths:
        case Op::mortal:
            return "";
        default:
            return call;
    }
}

const char* name_of(Op op) {
    static constexpr std::array names = {
        "cas",       "load",      "store",       "store_release",  "writeback", "invalidate",
        "fence",     "coherent",  "alive",       "watch",          "knock",     "knocked",
        "wake_one",  "wake_all",  "next_turn",   "ring",           "has_left",  "leave_list",
        "check_in",  "check_out", "presence",    "sleep",          "nap",       "expired",
        "spin",      "starving",  "out_of_turn", "any_died_since", "may",       "note",
        "deaths",    "mortal",    "die",         "retire",         "fail",      "finish",
        "(disabled)"};
    static_assert(names.size() == Word(Op::skip) + 1);
    return names[Word(op)];
}

void Trace::add(const World& before, const Step& step, const Request& next) {
    const auto [core, kind, which] = step.move;
    const CoreState& after = step.world.cores[core];
    switch (kind) {
        case Move::run:
            for (const Answered& done : step.requests) {
                const Op op = done.request->op;
                const bool idle = coherent_ && (op == Op::invalidate || op == Op::writeback);
                if (const std::string event = event_text(done); !event.empty() && !idle) {
                    add_line(core, place_of(*done.request), event);
                }
            }
            if (after.asleep) {
                add_line(core, place_of(next), call_text(next) + " begins");
            }
            return;
        case Move::land: {
            const Posted& posted = before.cores[core].posted[which];
            return add_line(core, "",
                            word_name(posted.first) + " = " + hex(posted.values[0]) + " lands");
        }
        case Move::evict:
            return add_line(core, "", "evicts the line of " + word_name(which * line_words));
        case Move::fetch:
            return add_line(core, "",
                            "fetches " + word_name(which) + " -> " + hex(after.cached[which]));
        case Move::death:
            return add_line(core, "", "dies");
    }
}

void Trace::add_stuck(unsigned core, const CoreState& state, const Request& next) {
    if (!state.dead && next.op != Op::finish) {
        add_line(core, place_of(next), "is left at " + call_text(next));
    }
}

void Trace::add_line(unsigned core, const std::string& place, const std::string& event) {
    std::ostringstream line;
    line << std::setw(4) << ++lines_ << "  core " << core + 1 << "  " << std::left << std::setw(29)
         << place << event << '\n';
    text_ += line.str();
}

}  // namespace xmp::explorer
