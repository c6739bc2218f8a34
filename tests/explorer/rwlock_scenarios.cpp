#include "core/rwlock.hpp"
#include "scenarios.hpp"

namespace xmp::explorer {
namespace {

using core::forever;
using State = core::RwLockState<Sleeping::most_holders>;

// Notes.
constexpr unsigned reading = 0;  // a bit for each core
constexpr unsigned writer = 1;
constexpr unsigned version = 2;       // 0 or 1
constexpr unsigned writers_lost = 3;  // 1 once a writer may die

template <class Platform>
core::RwLock<Memory, Platform> lock() {
    return {overlay<State>(), {}, {}};
}

template <class Platform>
OWN_FRAME int read(uint64_t ns) {
    return lock<Platform>().read_fast() ? 0 : lock<Platform>().read(ns);
}

template <class Platform>
OWN_FRAME int write(uint64_t ns) {
    return lock<Platform>().write(ns);
}

template <class Platform>
OWN_FRAME void release() {
    expect(lock<Platform>().unlock_fast() || lock<Platform>().unlock() == 0,
           "a holder could not unlock");
}

OWN_FRAME void write_section(bool told) {
    const Word readers = note(reading);
    const Word last = note(writer);
    expect(told || last == 0, "two writers, or a writer's death went untold");
    expect(last == 0 || !alive(last), "a living writer was robbed");
    expect(!told || note(writers_lost) != 0, "EOWNERDEAD, though no writer has died");
    for (Identity core = 1; core <= most_cores; ++core) {
        expect((readers >> core) % 2 == 0 || !alive(core), "a writer got in beside a reader");
    }
    set_note(writer, self());
    const Word was = note(version);
    expect(told || get(shared.data[0]) == was, "the last writer's data is not seen");
    put(shared.data[0], 1 - was);
    set_note(version, 1 - was);
    set_note(writer, 0);
}

OWN_FRAME void read_section() {
    note(reading, 1U << self());
    expect(note(writer) == 0, "a reader got in beside a writer");
    const Word seen = get(shared.data[0]);
    expect(note(writer) == 0 && seen == note(version), "a reader saw stale or changing data");
    note(reading, 0 - (1U << self()));
}

// Whether the caller has the lock as it asked for it.
template <class Platform>
bool settle(int result, uint64_t ns) {
    if (result == EOWNERDEAD) {
        write_section(true);
        expect(lock<Platform>().mark_consistent() == 0, "a repair was refused");
        release<Platform>();
    }
    expect(result == 0 || result == EOWNERDEAD || (result == ETIMEDOUT && ns != forever),
           "a lock failed");
    return result == 0;
}

template <class Platform, uint64_t (*timeout)() = no_timeout>
void reader() {
    if (const uint64_t ns = timeout(); settle<Platform>(read<Platform>(ns), ns)) {
        read_section();
        release<Platform>();
    }
}

template <class Platform, uint64_t (*timeout)() = no_timeout>
void writes() {
    if (const uint64_t ns = timeout(); settle<Platform>(write<Platform>(ns), ns)) {
        write_section(false);
        release<Platform>();
    }
}

void mortal_writer() {
    set_note(writers_lost, 1);
    mortal<writes<Sleeping>>();
}

template <class Platform>
void reads_twice() {
    expect(read<Platform>(forever) == 0 && read<Platform>(0) == 0, "a reader could not read again");
    expect(lock<Platform>().is_read() && !lock<Platform>().is_written(), "a reader is not seen");
    expect(write<Platform>(forever) == EDEADLK, "a reader was not kept from writing");
    release<Platform>();
    read_section();
    release<Platform>();
    expect(lock<Platform>().unlock() == EPERM, "a stranger unlocked it");
}

// By then the other reader may be queueing at the mutex.
void tries_after_writing() {
    writes<Sleeping>();
    expect(!lock<Sleeping>().is_written(), "it seems written, though there is no writer");
    expect(read<Sleeping>(0) == 0, "a reader was kept out, though there is no writer");
    release<Sleeping>();
}

void dies_reading() {
    if (read<Sleeping>(forever) == 0) {
        die();
    }
}

void initialises() {
    core::RwLock<Memory, Polling>::init(overlay<State>(), {}, tag);
    publish();
}

void uses_when_ready() {
    await_publication(&overlay<State>()->tag);
    writes<Polling>();
}

}  // namespace

void add_rwlock_scenarios(Scenarios& all) {
    const auto fresh = [](Layout&) {};
    const auto used = [](Layout& memory) { overlay<State>(memory)->span = 2; };
    const auto full_of_dead = [](Layout& memory) {
        overlay<State>(memory)->span = 2;
        overlay<State>(memory)->readers[0] = overlay<State>(memory)->readers[1] = {departed, 1};
    };
    // Cores 1 and 3 have the two places.
    const auto full_of_living = [](Layout& memory) {
        overlay<State>(memory)->span = 2;
        overlay<State>(memory)->readers[0] = {3, 0};
        overlay<State>(memory)->readers[1] = {1, 0};
    };
    const auto add = [&](const Scenario& story, auto set_up) {
        add_sleeping(all, overlaid(story, set_up));
    };

    const Scenario pair{.name = "rwlock-pair",
                        .cores = {in_turn<reader<Sleeping>, reader<Sleeping>>, writes<Sleeping>}};
    add(pair, fresh);
    add_weak(all, overlaid(pair, fresh));
    add({.name = "rwlock-timeouts",
         .cores = {reader<Sleeping, any_timeout>,
                   in_turn<writes<Sleeping, any_timeout>, writes<Sleeping>>}},
        used);
    add({.name = "rwlock-no-writer", .cores = {tries_after_writing, reader<Sleeping>}}, used);
    add({.name = "rwlock-again", .cores = {reads_twice<Sleeping>, writes<Sleeping>}}, used);
    add({.name = "rwlock-three", .cores = {reader<Sleeping>, reader<Sleeping>, writes<Sleeping>}},
        used);
    // Cores 1 and 3 have one home.
    add({.name = "rwlock-shared-home",
         .cores = {reads_twice<Sleeping>, [] {}, reads_twice<Sleeping>}},
        used);
    add({.name = "rwlock-full", .cores = {reader<Sleeping>, reader<Sleeping>}}, full_of_dead);
    add({.name = "rwlock-one-place",
         .cores = {in_turn<release<Sleeping>, reader<Sleeping, any_timeout>>, reader<Sleeping>,
                   [] {}}},
        full_of_living);
    add({.name = "rwlock-full-writer",
         .cores = {release<Sleeping>, reader<Sleeping>,
                   in_turn<release<Sleeping>, writes<Sleeping>>}},
        full_of_living);
    add({.name = "rwlock-reader-death",
         .cores = {mortal<reader<Sleeping>>, in_turn<writes<Sleeping>, reader<Sleeping>>}},
        used);
    add({.name = "rwlock-writer-death",
         .cores = {mortal_writer, in_turn<reader<Sleeping>, writes<Sleeping>>}},
        used);
    add({.name = "rwlock-watch", .cores = {dies_reading, writes<Sleeping>}, .safety_net = false},
        used);

    add_polling(
        all,
        overlaid({.name = "rwlock-three",
                  .cores = {reader<Polling>, reads_twice<Polling>, writes<Polling, any_timeout>}},
                 fresh));
    add_polling(all,
                overlaid({.name = "rwlock-init", .cores = {initialises, uses_when_ready}},
                         [](Layout& memory) { overlay<State>(memory)->mutex.word = rubbish; }));
}

}  // namespace xmp::explorer
