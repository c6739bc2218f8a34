// The backend and the platforms that lib/core is explored on, and the calls that scenarios add.
// All only make requests; machine.cpp gives them their meaning.
#pragma once

#include <iterator>
#include <utility>

#include "scenario.hpp"

namespace xmp::explorer {

class Memory {
public:
    Memory() = default;

    // The helpers in lines.hpp take their backend by value, so this learns who called them.
    Memory(const Memory& other, Site site = Site::here())
        : caller_(site.in_helper() ? other.caller_ : site) {}

    bool cas(Word* word, Word expected, Word desired, Site site = Site::here()) const {
        return access(Op::cas, word, site, expected, desired) != 0;
    }
    Word load(const Word* word, Site site = Site::here()) const {
        return access(Op::load, word, site);
    }
    void store(Word* word, Word value, Site site = Site::here()) const {
        access(Op::store, word, site, value);
    }
    void store_release(Word* word, Word value, Site site = Site::here()) const {
        access(Op::store_release, word, site, value);
    }
    void writeback(const void* line, Site site = Site::here()) const {
        access(Op::writeback, line, site);
    }
    void writeback_before_cas(const void* line, Site site = Site::here()) const {
        writeback(line, site);
    }
    void invalidate(const void* line, Site site = Site::here()) const {
        access(Op::invalidate, line, site);
    }
    void fence(Site site = Site::here()) const { access(Op::fence, nullptr, site); }
    void fence_after_cas(Site site = Site::here()) const { fence(site); }
    bool coherent(Site site = Site::here()) const {
        return access(Op::coherent, nullptr, site) != 0;
    }
    void pause() const {}

    // Messages are whole words here.
    void copy_in(Word* to, const void* from, size_t size, Site site = Site::here()) const {
        for (size_t i = 0; i < size / sizeof(Word); ++i) {
            store(to + i, static_cast<const Word*>(from)[i], site);
        }
    }
    void copy_out(void* to, const Word* from, size_t size, Site site = Site::here()) const {
        for (size_t i = 0; i < size / sizeof(Word); ++i) {
            static_cast<Word*>(to)[i] = load(from + i, site);
        }
    }

private:
    Word access(Op op, const void* address, Site site, Word a = 0, Word b = 0) const {
        const Site caller = site.in_helper() ? caller_ : Site{};
        return ask({.op = op, .a = a, .b = b, .address = address, .site = site, .caller = caller});
    }

    Site caller_;
};

inline Identity self() {
    return running_core;
}

inline bool alive(Identity core, Site site = Site::here()) {
    return ask({.op = Op::alive, .a = core, .site = site}) != 0;
}

enum class Waiting { sleeps, polls };

template <Waiting waiting>
class Wait {
public:
    explicit Wait(uint64_t ns) : timed_(ns != core::forever), expired_(ns == 0) {}
    Wait(const Wait&) = delete;
    Wait& operator=(const Wait&) = delete;
    ~Wait() { leave_list(); }

    bool expired(Site site = Site::here()) {
        expired_ = expired_ || (timed_ && ask({.op = Op::expired, .site = site}) != 0);
        return expired_;
    }
    bool spin(Site site = Site::here()) {
        return waiting == Waiting::polls || ask({.op = Op::spin, .site = site}) != 0;
    }
    bool spin(core::Attendance /*hints*/, Site site = Site::here()) { return spin(site); }
    static bool is_idle() { return false; }

    bool starving(Site site = Site::here()) {
        starving_ = starving_ || ask({.op = Op::starving, .site = site}) != 0;
        return starving_;
    }
    bool my_turn(Word* /*label*/, const Word* /*word*/, Word /*supply*/, Site site = Site::here()) {
        return waiting == Waiting::polls || ask({.op = Op::out_of_turn, .site = site}) == 0;
    }
    bool any_died_since(Word deaths, Site site = Site::here()) {
        return ask({.op = Op::any_died_since, .a = deaths, .site = site}) != 0;
    }
    uint64_t left() const { return expired_ != 0 ? 0 : timed_ != 0 ? 1 : core::forever; }
    void linger() {}
    bool watch(Identity core, Site site = Site::here()) {
        return waiting == Waiting::polls || ask({.op = Op::watch, .a = core, .site = site}) != 0;
    }
    core::Woke sleep(const Word* word, Word seen, Site site = Site::here()) {
        return core::Woke(ask({.op = Op::sleep, .a = seen, .address = word, .site = site}));
    }
    core::Woke sleep(core::MutexState* state, Word seen, core::Length length,
                     Site site = Site::here()) {
        return sleep_listed(&state->label, &state->word, seen, length, site);
    }
    core::Woke nap(const Word* word, Word seen, Site site = Site::here()) {
        return core::Woke(ask({.op = Op::nap, .a = seen, .address = word, .site = site}));
    }
    core::Woke sleep_listed(Word* label, const Word* word, Word seen, core::Length length,
                            Site site = Site::here()) {
        const Op op = length == core::Length::nap ? Op::nap : Op::sleep;
        listed_ = 1;
        return core::Woke(
            ask({.op = op, .a = seen, .b = list_of(label), .address = word, .site = site}));
    }
    void leave_list(Site site = Site::here()) {
        if (std::exchange(listed_, 0) != 0) {
            ask({.op = Op::leave_list, .site = site});
        }
    }

private:
    // Words, so that the struct has no padding to hold stale bytes.
    Word timed_;
    Word expired_;
    Word starving_ = 0;
    Word listed_ = 0;
};

template <Waiting waiting>
struct Platform {
    static constexpr bool cores_die = waiting == Waiting::sleeps;
    static constexpr Word most_holders = 2;
    static constexpr size_t longest_locked_copy = sizeof(Word);

    static size_t divide(size_t dividend, size_t divisor) { return dividend / divisor; }
    static Identity self() { return explorer::self(); }
    static bool alive(Identity core, Site site = Site::here()) {
        return !cores_die || explorer::alive(core, site);
    }
    static core::RosterTable roster() { return {shared.seats, std::size(shared.seats)}; }

    static void knock(Identity core, Site site = Site::here()) {
        ask({.op = Op::knock, .a = core, .site = site});
    }
    static bool knocked(Site site = Site::here()) {
        return waiting == Waiting::sleeps && ask({.op = Op::knocked, .site = site}) != 0;
    }
    static bool wake_one(const Word* word, Site site = Site::here()) {
        return wake(Op::wake_one, word, site);
    }
    static void wake_all(const Word* word, Site site = Site::here()) {
        wake(Op::wake_all, word, site);
    }
    static core::Turn next_turn(Word* label, Site site = Site::here()) {
        const Word answer = cores_die ? ask({.op = Op::next_turn, .site = site}) : 0;
        return {answer / 2, answer % 2, list_of(label)};
    }
    static bool ring(Identity core, Site site = Site::here()) {
        return ask({.op = Op::ring, .a = core, .site = site}) != 0;
    }
    static bool has_left(core::Turn turn, Site site = Site::here()) {
        const auto list = static_cast<Word>(turn.list);
        return ask({.op = Op::has_left, .a = turn.first, .b = list, .site = site}) != 0;
    }
    static Word deaths(Site site = Site::here()) { return ask({.op = Op::deaths, .site = site}); }

    static Word endings(Site site = Site::here()) { return deaths(site); }

    // A scenario destroys at most one object, so the label is not needed.
    static void check_in(Word* /*label*/, Word ticket, Site site = Site::here()) {
        if (cores_die) {
            ask({.op = Op::check_in, .a = ticket, .site = site});
        }
    }
    static void check_out(Site site = Site::here()) {
        if (cores_die) {
            ask({.op = Op::check_out, .site = site});
        }
    }
    static core::Presence presence(Word* /*label*/, Word mask, Word ticket,
                                   Site site = Site::here()) {
        return core::Presence(ask({.op = Op::presence, .a = mask, .b = ticket, .site = site}));
    }
    static void draw_watcher(const core::MutexState* /*state*/) {}  // a hint may be ignored
    static void note_casualty(core::MutexState* /*state*/, Identity /*core*/) {}
    static Wait<waiting> wait(core::Awaited /*awaited*/, uint64_t ns) { return Wait<waiting>(ns); }

private:
    static bool wake(Op op, const Word* word, Site site) {
        return waiting == Waiting::sleeps && ask({.op = op, .address = word, .site = site}) != 0;
    }
};

using Sleeping = Platform<Waiting::sleeps>;
using Polling = Platform<Waiting::polls>;

// Any timeout but 0 and `forever`: it may run out whenever the core looks.
inline constexpr uint64_t a_while = 1;

// Both answers are explored, but no core may depend on another's getting true.
inline bool may(Site site = Site::here()) {
    return ask({.op = Op::may, .site = site}) != 0;
}

// Adds to a note, in the same instant as the core's last step, and returns what it was.
inline Word note(unsigned index, Word addend = 0, Site site = Site::here()) {
    return ask({.op = Op::note, .a = index, .b = addend, .site = site});
}

// How many cores have died, in the same instant as the core's last step.
inline Word deaths(Site site = Site::here()) {
    return ask({.op = Op::deaths, .site = site});
}

// While a core is mortal it may die between any two steps, or after its last.
inline void set_mortal(bool mortal, Site site = Site::here()) {
    ask({.op = Op::mortal, .a = mortal, .site = site});
}

inline void die(Site site = Site::here()) {
    ask({.op = Op::die, .site = site});
}

// From now on it is a violation to touch the object.
template <class Object>
void retire(const Object* object, Site site = Site::here()) {
    ask({.op = Op::retire, .a = sizeof(Object), .address = object, .site = site});
}

inline void expect(bool holds, const char* complaint, Site site = Site::here()) {
    if (!holds) {
        ask({.op = Op::fail, .address = complaint, .site = site});
    }
}

// Reads and writes data with the least care that the library asks of its users. There is no fence,
// so only the algorithm under test can order them.
inline Word get(const Datum& datum, Site site = Site::here()) {
    const Memory memory;
    core::invalidate(memory, &datum, sizeof datum);
    return memory.load(&datum.value, site);
}

inline void put(Datum& datum, Word value, Site site = Site::here()) {
    const Memory memory;
    memory.store(&datum.value, value, site);
    memory.writeback(&datum, site);
}

}  // namespace xmp::explorer
