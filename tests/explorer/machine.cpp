// A run of a core is one request that other cores could notice or affect, and the private requests
// that follow it. Those commute with all that others do, so they need no place in the schedule.
#include "machine.hpp"

#include <algorithm>
#include <bit>
#include <stdexcept>

#include "interner.hpp"

namespace xmp::explorer {
namespace {

using core::Woke;

constexpr std::size_t longest_run = 200;

unsigned line_at(const void* address) {
    return word_at(address) / line_words;
}

bool writes(Op op) {
    return op == Op::cas || op == Op::store || op == Op::store_release;
}

bool spoils_retired(const CommonState& before, const CommonState& after) {
    for (unsigned word = 0; before.retired != 0 && word < memory_words; ++word) {
        if (has(before.retired, word) && before.memory[word] != after.memory[word]) {
            return true;
        }
    }
    return false;
}

// Whether another core's cas() has read the word and has yet to store to it.
bool is_reserved(const World& world, unsigned word, unsigned asker) {
    return std::ranges::any_of(world.cores, [&](const CoreState& core) {
        return &core != &world.cores[asker] && core.posted[0].kind == Posted::swap &&
               core.posted[0].covers(word);
    });
}

core::Presence presence_in(const World& world, Word mask, Word ticket) {
    core::Presence found = core::Presence::nobody;
    for (const CoreState& core : world.cores) {
        if (core.checked_in != 0) {
            const bool waiting = ((core.ticket ^ ticket) & mask) == 0;
            found = std::max(found, waiting ? core::Presence::waiting : core::Presence::leaving);
        }
    }
    return found;
}

template <class Action>
void for_each_posted(World& world, Action act) {
    for (CoreState& core : world.cores) {
        std::for_each_n(core.posted.begin(), core.posted_count, act);
    }
}

void stop_sleeping(World& world, unsigned core) {
    world.cores[core].asleep = false;
    world.cores[core].watched = 0;
    for_each_posted(world,
                    [&](Posted& posted) { posted.naps &= static_cast<std::uint8_t>(~bit(core)); });
}

}  // namespace

Machine::Machine(const Scenario& scenario, const std::optional<Mutant>& mutant)
    : scenario_(scenario), coherent_(scenario.caches == Caches::coherent) {
    if (scenario.cores.size() > most_cores) {
        throw std::invalid_argument(scenario.name + " has more cores than the model");
    }
    for (const Word* word : scenario.constants) {
        constants_ |= bit(word_at(word));
    }
    for (const auto& code : scenario.cores) {
        programs_.emplace_back(programs_.size() + 1, code, [mutant](Request& request) {
            if (mutant) {
                mutant->apply(request);
            }
        });
    }
}

World Machine::initial_world() const {
    Layout layout{};
    scenario_.set_up(layout);
    World world{};
    world.common.memory = std::bit_cast<Words>(layout);
    world.common.stray_wakes = scenario_.stray_wakes;
    for (unsigned core = 0; core < programs_.size(); ++core) {
        for (unsigned word = 0; word < memory_words; ++word) {
            if (has(tracking_[core].all(), word)) {
                world.cores[core].cached[word] = world.common.memory[word];
            }
        }
    }
    return world;
}

void Machine::for_each_step(const World& world, const Visitor& visit) {
    visit_ = &visit;
    for (core_ = 0; core_ < programs_.size(); ++core_) {
        if (!world.cores[core_].dead) {
            outcomes_ = 0;
            World next = world;
            perform(next);
            hardware_steps(world);
        }
    }
}

bool Machine::ended(const World& world) const {
    for (unsigned core = 0; core < programs_.size(); ++core) {
        if (!world.cores[core].dead && next_request(world, core).op != Op::finish) {
            return false;
        }
    }
    return true;
}

void Machine::merge_points() {
    for (Program& program : programs_) {
        if (scenario_.merges) {
            program.merge();
        }
    }
}

bool Machine::exact() const {
    return !scenario_.merges || std::all_of(programs_.begin(), programs_.end(),
                                            [](const Program& program) { return program.exact(); });
}

std::set<Mutant> Machine::reached() const {
    Interner<Request> requests;
    for (const Program& program : programs_) {
        for (Point point = 0; point < program.size(); ++point) {
            requests.intern(program.request(point));
        }
    }
    std::set<Mutant> mutants;
    for (std::uint32_t number = 0; number < requests.size(); ++number) {
        mutants.merge(mutants_of(requests[number]));
    }
    return mutants;
}

MemorySystem Machine::memory_of(World& world) {
    return {scenario_.caches, world.common, world.cores[core_], tracking_[core_]};
}

bool Machine::is_private(const World& world, const Request& request) const {
    const CoreState& me = world.cores[core_];
    switch (request.op) {
        case Op::load:
            return has(constants_, word_at(request.address));
        case Op::invalidate:
            return coherent_;
        case Op::writeback:
            return !has(me.dirty_lines, line_at(request.address));
        case Op::fence:
            return me.posted_count == 0;
        case Op::alive:
        case Op::watch:
            return request.a == core_ + 1 || !is_alive(world, request.a);
        case Op::check_in:
        case Op::check_out:
            return !scenario_.destroys;
        case Op::leave_list:
            return me.list == 0;
        case Op::expired:
        case Op::spin:
        case Op::starving:
        case Op::out_of_turn:
        case Op::next_turn:
        case Op::any_died_since:  // it may lag
        case Op::coherent:
        case Op::may:
        case Op::note:  // these three are defined to take no time
        case Op::deaths:
        case Op::mortal:
        case Op::fail:
        case Op::skip:
            return true;
        default:
            return false;
    }
}

// Whether the request waits for the core's posted stores to land.
bool Machine::must_drain(const Request& request) const {
    switch (request.op) {
        case Op::store_release:
            return !coherent_;
        case Op::sleep:
        case Op::nap:
            return scenario_.late_swaps;
        case Op::check_out:
            return scenario_.destroys;
        case Op::fence:
        case Op::knock:
        case Op::wake_one:
        case Op::wake_all:
        case Op::ring:
        case Op::die:
        case Op::retire:
            return true;
        default:
            return false;
    }
}

const char* Machine::misuse(const World& world, const Request& request) const {
    const Op op = request.op;
    if (op == Op::fail) {
        return static_cast<const char*>(request.address);
    }
    if (op == Op::knock && (request.a == 0 || request.a > departed)) {
        return "a knock names no core";
    }
    if (request.address == nullptr) {
        return nullptr;
    }
    const unsigned word = word_at(request.address);
    if (word >= memory_words) {
        return "an address is outside shared memory";
    }
    if (writes(op) && has(constants_, word)) {
        return "a constant was written";
    }
    // A wake-up uses only the address, and writing back a clean line moves nothing.
    const bool touches =
        writes(op) || op == Op::load || op == Op::invalidate || op == Op::sleep || op == Op::nap;
    return touches && has(world.common.retired, word) ? "retired memory was touched" : nullptr;
}

bool Machine::is_alive(const World& world, Identity core) const {
    return core >= 1 && core <= programs_.size() && !world.cores[core - 1].dead;
}

void Machine::hardware_steps(const World& world) {
    const CoreState& me = world.cores[core_];
    World next = world;
    MemorySystem memory = memory_of(next);
    const auto offer = [&](Move::Kind kind, unsigned which) {
        const bool dependable =
            kind == Move::land || (kind == Move::death && scenario_.mortals_must_die);
        emit(next, kind, which, dependable,
             spoils_retired(world.common, next.common) ? "a store landed in retired memory"
                                                       : nullptr);
        next = world;
    };
    for (unsigned index = 0; index < me.posted_count; ++index) {
        if (memory.can_land(index) && !is_reserved(world, me.posted[index].first, core_)) {
            memory.land(index);
            offer(Move::land, index);
        }
    }
    for (unsigned line = 0; me.dirty_lines >> line != 0; ++line) {
        if (memory.can_evict(line)) {
            memory.evict(line);
            offer(Move::evict, line);
        }
    }
    for (WordSet rest = tracking_[core_].all(); rest != 0; rest &= rest - 1) {
        const auto word = static_cast<unsigned>(std::countr_zero(rest));
        if (memory.can_fetch(word)) {
            memory.fetch(word);
            offer(Move::fetch, word);
        }
    }
    if (me.mortal && me.posted_count == 0) {
        kill(next);
        offer(Move::death, 0);
    }
}

// Carries out the core's next request, in each way that it can go. Uses `world` up.
void Machine::perform(World& world) {
    CoreState& me = world.cores[core_];
    const Request& request = next_request(world, core_);
    if (const char* violation = misuse(world, request)) {
        run_.push_back({&request, 0, true});
        end_run(world, violation);
        run_.pop_back();
        return;
    }
    if (me.posted_count != 0 && must_drain(request)) {
        return;
    }
    switch (request.op) {
        case Op::cas:
            return perform_cas(world, request);
        case Op::invalidate:
            return perform_invalidate(world, request);
        case Op::load:
        case Op::store:
        case Op::store_release:
        case Op::writeback:
            return perform_access(world, request);
        case Op::watch:
            // The safety net ends a sleep just as well, so then there is no need to remember.
            if (!scenario_.safety_net && is_alive(world, request.a)) {
                me.watched |= bit<std::uint8_t>(request.a - 1);
            }
            [[fallthrough]];
        case Op::alive:
            return answer(world, is_alive(world, request.a));
        case Op::knock:
            if (is_alive(world, request.a)) {
                world.cores[request.a - 1].knocked = true;
            }
            return answer(world, 0);
        case Op::knocked:
            return answer(world, std::exchange(me.knocked, false));
        case Op::wake_one:
        case Op::wake_all:
            return perform_wake(world, request);
        case Op::next_turn:
            return perform_next_turn(world);
        case Op::ring:
            return perform_ring(world, request.a - 1);
        case Op::has_left:
            return answer(world, world.cores[request.a - 1].list != request.b);
        case Op::leave_list:
            me.list = 0;
            return answer(world, 0);
        case Op::sleep:
        case Op::nap:
            return me.asleep ? end_sleep(world, request) : begin_sleep(world, request);
        case Op::check_in:
        case Op::check_out:
            me.checked_in = scenario_.destroys && request.op == Op::check_in ? 1 : 0;
            me.ticket = me.checked_in * request.a;
            return answer(world, 0);
        case Op::coherent:
            return answer(world, coherent_);
        case Op::presence:
            return answer(world, Word(presence_in(world, request.a, request.b)));
        case Op::any_died_since:
            return answer(world, world.common.deaths != request.a);
        case Op::starving:
        case Op::out_of_turn:
            if (!scenario_.turns) {
                return answer(world, 0);
            }
            [[fallthrough]];
        case Op::expired:
        case Op::spin:
        case Op::may:
            answer_in_copy(world, 0, true);
            return answer(world, 1, false);
        case Op::note: {
            Word& note = world.common.notes.at(request.a);
            return answer(world, std::exchange(note, note + request.b));
        }
        case Op::deaths:
            return answer(world, world.common.deaths);
        case Op::mortal:
            me.mortal = request.a != 0;
            return answer(world, 0);
        case Op::die:
            kill(world);
            return emit(world, Move::death, 1, true);
        case Op::retire:
            world.common.retired |= (bit(request.a / sizeof(Word)) - 1) << word_at(request.address);
            return answer(world, 0);
        case Op::fence:
        case Op::skip:
            return answer(world, 0);
        case Op::fail:
        case Op::finish:
            return;
    }
}

void Machine::perform_access(World& world, const Request& request) {
    MemorySystem memory = memory_of(world);
    const unsigned word = word_at(request.address);
    Word value = 0;
    if (request.op == Op::load) {
        value = has(constants_, word) ? world.common.memory[word] : memory.load(word);
    } else if (request.op == Op::writeback) {
        memory.writeback(word / line_words);
    } else {
        memory.store(word, request.a, request.op == Op::store_release);
    }
    answer(world, value);
}

void Machine::perform_cas(World& world, const Request& request) {
    Word& word = world.common.memory[word_at(request.address)];
    if (world.cores[core_].posted_count != 0) {
        return answer(world, 0, false);  // a spurious failure orders nothing
    }
    if (is_reserved(world, word_at(request.address), core_)) {
        return;
    }
    if (word != request.a) {
        return answer(world, 0);
    }
    answer_in_copy(world, 0, false);
    if (scenario_.late_swaps) {
        memory_of(world).swap(word_at(request.address), request.b);
    } else {
        word = request.b;
    }
    answer(world, 1);
}

// An invalidate and a load of the same line are one step, at the instant when the word is fetched,
// unless the core may later read what else that fetch brought in.
void Machine::perform_invalidate(World& world, const Request& request) {
    if (coherent_) {
        return answer(world, 0);
    }
    MemorySystem memory = memory_of(world);
    const unsigned line = line_at(request.address);
    memory.invalidate(line);

    Point& point = world.cores[core_].point;
    const Point loading = programs_[core_].after(point, 0);
    const Request& load = programs_[core_].request(loading);
    if (load.op != Op::load || line_at(load.address) != line ||
        (tracking_[core_].loaded & words_of_line(line) & ~bit(word_at(load.address))) != 0) {
        return answer(world, 0);
    }
    run_.push_back({&request, 0, true});
    point = loading;
    answer(world, memory.fresh(word_at(load.address)));
    run_.pop_back();
}

// A single wake-up may go to any sleeper, whether or not it has waited longest. The answer is the
// set of those woken.
void Machine::perform_wake(World& world, const Request& request) {
    Word sleepers = 0;
    for (unsigned core = 0; core < programs_.size(); ++core) {
        if (world.cores[core].asleep && next_request(world, core).address == request.address) {
            sleepers |= bit<Word>(core);
        }
    }
    const bool all = request.op == Op::wake_all || sleepers == 0;
    for (unsigned core = 0; core < programs_.size(); ++core) {
        if (has(sleepers, core) && all) {
            rouse(world, core);
        } else if (has(sleepers, core)) {
            World next = world;
            rouse(next, core);
            answer(next, bit<Word>(core));
        }
    }
    if (all) {
        answer(world, sleepers);
    }
}

// The answer is twice the chosen core, plus 1 if lockers must go on asking.
void Machine::perform_next_turn(World& world) {
    const Word most_chosen = scenario_.rings ? static_cast<Word>(programs_.size()) : 0;
    for (Word turn = 1; turn < 2 * most_chosen + 2; ++turn) {
        if (turn / 2 != core_ + 1 && (scenario_.turns || turn % 2 == 0)) {
            answer_in_copy(world, turn, false);
        }
    }
    answer(world, 0);
}

// It reaches a core that sleeps on any wait list at all.
void Machine::perform_ring(World& world, unsigned core) {
    const bool heard = world.cores[core].asleep && next_request(world, core).b != 0;
    if (heard) {
        rouse(world, core);
    }
    answer(world, heard);
}

void Machine::begin_sleep(World& world, const Request& request) {
    if (scenario_.rings && request.b != 0) {
        world.cores[core_].list = static_cast<std::uint16_t>(request.b);
    }
    if (world.common.memory[word_at(request.address)] != request.a) {
        stop_sleeping(world, core_);
        return answer(world, Word(Woke::early));
    }
    world.cores[core_].asleep = true;
    if (request.op == Op::nap) {
        for_each_posted(world, [&](Posted& posted) { posted.naps |= bit<std::uint8_t>(core_); });
    }
    end_run(world);
}

// The ways in which a sleep ends with no wake-up from a core of the scenario.
void Machine::end_sleep(World& world, const Request& request) {
    bool outlasted = true;
    for_each_posted(world, [&](Posted& posted) { outlasted &= !has(posted.naps, core_); });
    bool watched_died = false;
    for (unsigned core = 0; core < programs_.size(); ++core) {
        watched_died |= has(world.cores[core_].watched, core) && world.cores[core].dead;
    }
    stop_sleeping(world, core_);

    answer_in_copy(world, Word(Woke::early), watched_died);
    if (outlasted) {
        const bool net = scenario_.safety_net && world.common.deaths != 0;
        answer_in_copy(world, Word(Woke::by_time), request.op == Op::nap || net);
    }
    if (world.common.stray_wakes != 0) {
        --world.common.stray_wakes;
        answer(world, Word(Woke::by_wake), false);
    }
}

void Machine::rouse(World& world, unsigned core) {
    stop_sleeping(world, core);
    Point& point = world.cores[core].point;
    point = programs_[core].after(point, Word(Woke::by_wake));
}

// What the core had not written back is lost.
void Machine::kill(World& world) const {
    stop_sleeping(world, core_);
    world.cores[core_] = {};
    world.cores[core_].dead = true;
    ++world.common.deaths;
}

// Answers the core's request and goes on with the run. Uses `world` up.
void Machine::answer(World& world, Word value, bool dependable) {
    Point& point = world.cores[core_].point;
    run_.push_back({&programs_[core_].request(point), value, dependable});
    point = programs_[core_].after(point, value);
    if (run_.size() > longest_run) {
        end_run(world, "a core loops without looking at anything that can change");
    } else if (is_private(world, next_request(world, core_))) {
        perform(world);
    } else {
        end_run(world);
    }
    run_.pop_back();
}

void Machine::answer_in_copy(World world, Word value, bool dependable) {
    answer(world, value, dependable);
}

void Machine::end_run(const World& world, const char* violation) {
    const bool dependable =
        std::all_of(run_.begin(), run_.end(), [](const Answered& done) { return done.dependable; });
    emit(world, Move::run, outcomes_++, dependable, violation);
}

void Machine::emit(const World& world, Move::Kind kind, unsigned which, bool dependable,
                   const char* violation) {
    if (violation == nullptr && ended(world)) {
        violation = scenario_.at_end(world.common.notes);
    }
    const Move move{static_cast<std::uint8_t>(core_), kind, static_cast<std::uint8_t>(which)};
    (*visit_)({move, world, dependable, violation, run_});
}

}  // namespace xmp::explorer
