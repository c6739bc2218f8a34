// The scenarios that ./run verify explores, and what they have in common.
#pragma once

#include <vector>

#include "model.hpp"

// For each call into lib/core: its dead locals go with its frame, and so split fewer points.
#define OWN_FRAME [[gnu::noinline, gnu::flatten]]

namespace xmp::explorer {

using Scenarios = std::vector<Scenario>;

void add_mutex_scenarios(Scenarios& all);
void add_barrier_scenarios(Scenarios& all);
void add_condition_scenarios(Scenarios& all);
void add_rwlock_scenarios(Scenarios& all);
void add_semaphore_scenarios(Scenarios& all);
void add_queue_scenarios(Scenarios& all);

inline Scenarios all_scenarios() {
    Scenarios all;
    add_mutex_scenarios(all);
    add_condition_scenarios(all);
    add_barrier_scenarios(all);
    add_rwlock_scenarios(all);
    add_semaphore_scenarios(all);
    add_queue_scenarios(all);
    return all;
}

// Adds a scenario of the sleeping platform, once for each kind of cache.
inline void add_sleeping(Scenarios& all, const Scenario& scenario) {
    all.push_back(scenario);
    all.back().name += "/coherent";
    all.push_back(scenario);
    all.back().name += "/incoherent";
    all.back().caches = Caches::incoherent;
}

// Adds a scenario of the sleeping platform in which a load may pass an earlier cas().
inline void add_weak(Scenarios& all, const Scenario& scenario) {
    all.push_back(scenario);
    all.back().name += "/weak";
    all.back().late_swaps = true;
}

// Adds a scenario of the polling platform, which has incoherent caches.
inline void add_polling(Scenarios& all, const Scenario& scenario) {
    all.push_back(scenario);
    all.back().name += "/polling";
    all.back().caches = Caches::incoherent;
}

// A larger object, laid over the start of the memory.
template <class State>
State* overlay(Layout& memory = shared) {
    return reinterpret_cast<State*>(&memory);
}

// The mutex's own scenarios cover its turns, so those of objects that contain one mostly do not.
inline Scenario overlaid(Scenario scenario, std::function<void(Layout&)> set_up,
                         bool turns = false) {
    scenario.set_up = std::move(set_up);
    scenario.turns = turns;
    scenario.overlaid = true;
    return scenario;
}

inline uint64_t no_timeout() {
    return core::forever;
}

inline uint64_t some_timeout() {
    return a_while;
}

inline uint64_t any_timeout() {
    return may() ? 0 : may() ? a_while : core::forever;
}

// Any number of times.
template <void (*code)()>
void repeatedly() {
    while (may()) {
        code();
    }
}

template <void (*... parts)()>
void in_turn() {
    (parts(), ...);
}

template <void (*code)()>
void mortal() {
    set_mortal(true);
    code();
}

inline void set_note(unsigned index, Word value) {
    note(index, value - note(index));
}

inline constexpr Word tag = 0x7A6;

// What memory holds before init().
inline constexpr Word rubbish = 0xBAD;

// The weakest way to say that an object is ready: a plain store.
inline void publish() {
    put(shared.data[3], 1);
}

inline void await_publication(const Word* object_tag) {
    while (get(shared.data[3]) == 0) {
    }
    expect(core::load_fresh(Memory{}, object_tag) == tag, "a published object has no tag");
}

template <class Platform>
core::Mutex<Memory, Platform> mutex(unsigned index = 0) {
    return {&shared.mutex[index], {}, {}};
}

template <class Platform>
OWN_FRAME int lock(uint64_t ns = core::forever, unsigned index = 0) {
    return mutex<Platform>(index).lock(ns);
}

template <class Platform>
OWN_FRAME void unlock(unsigned index = 0) {
    expect(mutex<Platform>(index).unlock() == 0, "the owner could not unlock");
}

template <class Platform>
OWN_FRAME void mark_consistent() {
    expect(mutex<Platform>().mark_consistent() == 0, "the mutex could not be marked consistent");
}

}  // namespace xmp::explorer
