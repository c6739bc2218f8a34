#include "scenarios.hpp"

namespace xmp::explorer {
namespace {

using core::forever;

// Notes. The first two are for the two mutexes: who is inside, plus `visit` for each section done.
constexpr Word visit = 256;
constexpr unsigned repairs_made = 2;
constexpr unsigned left_torn = 3;

// Counts in the guarded data.
OWN_FRAME Word section(unsigned index = 0) {
    const Word before = note(index, self());
    expect(before % visit == 0, "two cores hold the mutex");
    const Word count = get(shared.data[index]);
    expect(count == before / visit, "the last owner's data is not seen");
    put(shared.data[index], count + 1);
    note(index, visit - self());
    return count + 1;
}

// One section for each timeout, unless it runs out.
template <class Platform, uint64_t... timeouts>
void locker() {
    for (const uint64_t ns : {timeouts...}) {
        const int result = lock<Platform>(ns);
        expect(result == 0 || (result == ETIMEDOUT && ns != forever), "lock failed");
        if (result == 0) {
            section();
            unlock<Platform>();
        }
    }
}

template <class Platform>
void results_of_one_core() {
    auto alone = mutex<Platform>();
    expect(alone.unlock() == EPERM, "a free mutex was unlocked");
    expect(alone.try_lock() == 0, "trylock failed on a free mutex");
    expect(alone.lock(forever) == EDEADLK && alone.try_lock() == EBUSY, "it was locked twice");
    expect(alone.mark_consistent() == EINVAL, "a repair was due");
    expect(alone.unlock() == 0 && alone.owner() == 0, "unlock did not free it");
    expect(alone.mark_consistent() == EPERM, "a stranger marked it consistent");
}

// The owner has one knock flag for both mutexes.
template <unsigned unlocked_first>
void owner_of_two() {
    expect(lock<Sleeping>(forever, 0) == 0 && lock<Sleeping>(forever, 1) == 0, "lock failed");
    unlock<Sleeping>(unlocked_first);
    unlock<Sleeping>(1 - unlocked_first);
}

template <unsigned index>
void passer_by() {
    expect(lock<Sleeping>(forever, index) == 0, "lock failed");
    unlock<Sleeping>(index);
}

template <class Platform>
void last_user_frees() {
    expect(lock<Platform>() == 0, "lock failed");
    const bool last = section() == 2;
    unlock<Platform>();
    if (last) {
        retire(&shared.mutex[0]);
    }
}

template <class Platform>
void observed_owner() {
    expect(lock<Platform>() == 0 && mutex<Platform>().held(), "the owner is not named");
    section();
    unlock<Platform>();
    expect(!mutex<Platform>().held(), "the owner is still named");
    Memory{}.store_release(&shared.data[3].value, 1);
    Memory{}.writeback(&shared.data[3]);
}

template <class Platform>
void observer() {
    for (bool over = false; !over;) {
        over = get(shared.data[3]) != 0;
        const Word before = note(0);
        const Identity owner = mutex<Platform>().owner();
        const bool held_throughout = before % visit != 0 && note(0) == before;
        expect(!held_throughout || owner == before % visit, "the owner is not seen");
        expect(!over || owner == 0, "an old owner is seen");
        expect(over || mutex<Platform>().unlock() == EPERM, "a stranger unlocked it");
    }
}

enum class Care { repairs, neglects };

OWN_FRAME void recover(Care care) {
    expect(deaths() > note(repairs_made), "EOWNERDEAD with no death to repair");
    const Word before = note(0);
    expect(before % visit == 0 || !alive(before % visit), "a living owner was robbed");
    note(0, 0 - before % visit);
    put(shared.data[0], before / visit);
    if (care == Care::repairs) {
        mark_consistent<Sleeping>();
        note(repairs_made, 1);
    }
    note(left_torn, (care == Care::neglects ? 1 : 0) - note(left_torn));
}

template <Care care, uint64_t... timeouts>
void survivor() {
    for (const uint64_t ns : {timeouts...}) {
        const int result = lock<Sleeping>(ns);
        if (result == EOWNERDEAD) {
            recover(care);
        } else if (result == 0) {
            expect(note(left_torn) == 0, "torn data was not reported");
        } else {
            expect(result == ETIMEDOUT && ns != forever, "lock failed");
            continue;
        }
        section();
        unlock<Sleeping>();
    }
}

template <void (*code)()>
void mortal() {
    set_mortal(true);
    code();
}

void dies_holding() {
    if (lock<Sleeping>() == 0) {
        die();
    }
}

void owned_by_departed(Layout& memory) {
    memory.mutex[0].word = departed;
}

void heir() {
    expect(mutex<Sleeping>().try_lock() == EOWNERDEAD, "trylock missed the death");
    unlock<Sleeping>();
    expect(lock<Sleeping>() == EOWNERDEAD, "torn data was not reported again");
    mark_consistent<Sleeping>();
    unlock<Sleeping>();
    locker<Sleeping, forever>();
}

template <class Platform>
Scenario initialisation() {
    return {.name = "mutex-init",
            .cores = {[] {
                          core::Mutex<Memory, Platform>::init(&shared.mutex[0], {}, tag);
                          publish();
                      },
                      [] {
                          await_publication(&shared.mutex[0].tag);
                          locker<Platform, forever>();
                      }},
            .set_up = [](Layout& memory) { memory.mutex[0].tag = memory.mutex[0].word = rubbish; }};
}

template <class Platform>
void add_for_platform(Scenarios& all, void (*add)(Scenarios&, const Scenario&)) {
    constexpr auto once = locker<Platform, forever>;
    constexpr auto twice = locker<Platform, forever, forever>;
    add(all, {.name = "mutex-results", .cores = {results_of_one_core<Platform>}});
    add(all, initialisation<Platform>());
    add(all, {.name = "mutex-pair", .cores = {twice, twice}, .stray_wakes = 1});
    add(all, {.name = "mutex-timeouts",
              .cores = {locker<Platform, a_while, forever>, locker<Platform, 0, a_while>}});
    add(all, {.name = "mutex-owner", .cores = {observed_owner<Platform>, observer<Platform>}});
    add(all,
        {.name = "mutex-freed", .cores = {last_user_frees<Platform>, last_user_frees<Platform>}});
    add(all, {.name = "mutex-three", .cores = {once, once, once}});
    add(all, {.name = "mutex-three-timeout", .cores = {once, once, locker<Platform, a_while>}});
}

}  // namespace

void add_mutex_scenarios(Scenarios& all) {
    add_for_platform<Sleeping>(all, add_sleeping);
    add_for_platform<Polling>(all, add_polling);

    add_sleeping(all, {.name = "mutex-nested", .cores = {owner_of_two<1>, owner_of_two<0>}});
    add_sleeping(all, {.name = "mutex-shared-knock",
                       .cores = {owner_of_two<0>, passer_by<0>, passer_by<1>}});

    constexpr auto repairer = survivor<Care::repairs, forever>;
    add_sleeping(all, {.name = "mutex-heir", .cores = {heir}, .set_up = owned_by_departed});
    add_sleeping(all,
                 {.name = "mutex-watch", .cores = {dies_holding, repairer}, .safety_net = false});
    add_sleeping(all, {.name = "mutex-deaths",
                       .cores = {mortal<survivor<Care::neglects, forever, forever>>,
                                 mortal<survivor<Care::repairs, a_while, forever>>}});
    add_sleeping(all, {.name = "mutex-three-death",
                       .cores = {mortal<repairer>, repairer, survivor<Care::neglects, forever>}});
}

}  // namespace xmp::explorer
