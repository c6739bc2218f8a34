#include "core/recursive_mutex.hpp"
#include "scenarios.hpp"

namespace xmp::explorer {
namespace {

using core::forever;

// Notes. The first two are for the two mutexes: who is inside, plus `visit` for each section done.
// That count wraps at 2, so that cores can go on for ever in finitely many states.
constexpr Word visit = Word{1} << 31;
constexpr unsigned repairs_made = 2;
constexpr unsigned left_torn = 3;

// Counts in the guarded data, and returns the count that it found.
OWN_FRAME Word section(unsigned index = 0) {
    const Word before = note(index, self());
    expect(before % visit == 0, "two cores hold the mutex");
    const Word count = get(shared.data[index]);
    expect(count == before / visit, "the last owner's data is not seen");
    put(shared.data[index], 1 - count);
    note(index, visit - self());
    return count;
}

// One section, unless the timeout runs out.
template <class Platform, uint64_t (*timeout)() = no_timeout>
void locker() {
    const uint64_t ns = timeout();
    const int result = lock<Platform>(ns);
    expect(result == 0 || (result == ETIMEDOUT && ns != forever), "lock failed");
    if (result == 0) {
        section();
        unlock<Platform>();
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

// It may give up on the first mutex, and be asleep at the second by the time that it is rung.
void moves_on() {
    if (lock<Sleeping>(a_while, 0) == 0) {
        unlock<Sleeping>(0);
    }
    passer_by<1>();
}

template <class Platform>
void last_user_frees() {
    expect(lock<Platform>() == 0, "lock failed");
    const bool last = section() == 1;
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

// It may leave the mutex marked for the next owner.
OWN_FRAME void recover() {
    expect(deaths() > note(repairs_made), "EOWNERDEAD with no death to repair");
    const Word before = note(0);
    expect(before % visit == 0 || !alive(before % visit), "a living owner was robbed");
    note(0, 0 - before % visit);
    put(shared.data[0], before / visit);
    if (may()) {
        set_note(left_torn, 1);
    } else {
        mark_consistent<Sleeping>();
        note(repairs_made, 1);
        set_note(left_torn, 0);
    }
}

template <uint64_t (*timeout)() = no_timeout>
void survivor() {
    const uint64_t ns = timeout();
    const int result = lock<Sleeping>(ns);
    if (result == ETIMEDOUT && ns != forever) {
        return;
    }
    if (result == EOWNERDEAD) {
        recover();
    } else {
        expect(result == 0, "lock failed");
        expect(note(left_torn) == 0, "torn data was not reported");
    }
    section();
    unlock<Sleeping>();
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
    locker<Sleeping>();
}

void gives_up() {
    expect(lock<Sleeping>() == 0, "lock failed");
    set_note(left_torn, 1);
    mutex<Sleeping>().mark_torn();
    unlock<Sleeping>();
}

void told_if_given_up() {
    const int result = lock<Sleeping>();
    expect(result == (note(left_torn) != 0 ? EOWNERDEAD : 0), "torn data was misreported");
    unlock<Sleeping>();
}

// It locks twice, so that only its second unlock may let another in.
template <class Platform>
OWN_FRAME void locks_twice() {
    core::RecursiveMutex<Memory, Platform> it(&shared.mutex[0], {}, {});
    if (const int result = it.lock(forever); result == EOWNERDEAD) {
        recover();
    } else {
        expect(result == 0, "lock failed");
    }
    expect(it.lock(0) == 0 && it.unlock() == 0, "the owner could not lock again");
    section();
    expect(it.unlock() == 0 && it.unlock() == EPERM, "it was not held exactly twice");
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
                          locker<Platform>();
                      }},
            .set_up = [](Layout& memory) { memory.mutex[0].tag = memory.mutex[0].word = rubbish; }};
}

template <class Platform>
void add_for_platform(Scenarios& all, void (*add)(Scenarios&, const Scenario&)) {
    constexpr auto anything = repeatedly<locker<Platform, any_timeout>>;
    constexpr auto once = locker<Platform>;
    constexpr auto hurried = locker<Platform, any_timeout>;
    add(all, {.name = "mutex-three", .cores = {once, once, repeatedly<once>}});
    add(all, {.name = "mutex-three-timeouts", .cores = {once, hurried, hurried}});
    add(all, {.name = "mutex-pair", .cores = {anything, anything}, .stray_wakes = 1});
    add(all, {.name = "mutex-results", .cores = {results_of_one_core<Platform>}});
    add(all, initialisation<Platform>());
    add(all, {.name = "mutex-owner", .cores = {observed_owner<Platform>, observer<Platform>}});
    add(all,
        {.name = "mutex-freed", .cores = {last_user_frees<Platform>, last_user_frees<Platform>}});
}

}  // namespace

void add_mutex_scenarios(Scenarios& all) {
    add_for_platform<Sleeping>(all, add_sleeping);
    add_for_platform<Polling>(all, add_polling);

    add_sleeping(all, {.name = "recursive-deaths",
                       .cores = {mortal<locks_twice<Sleeping>>, mortal<locks_twice<Sleeping>>},
                       .merges = false});
    add_sleeping(all, {.name = "mutex-nested",
                       .cores = {repeatedly<owner_of_two<1>>, repeatedly<owner_of_two<0>>}});
    add_sleeping(all, {.name = "mutex-shared-knock",
                       .cores = {owner_of_two<0>, passer_by<0>, passer_by<1>}});
    add_sleeping(all, {.name = "mutex-ring",
                       .cores = {owner_of_two<0>, passer_by<0>, moves_on},
                       .turns = false,
                       .rings = true});
    add_sleeping(all, {.name = "mutex-ring-turns",
                       .cores = {passer_by<0>, passer_by<0>, passer_by<0>},
                       .rings = true});

    add_sleeping(
        all, {.name = "mutex-abandoned", .cores = {gives_up, told_if_given_up, told_if_given_up}});

    constexpr auto anything = mortal<repeatedly<survivor<any_timeout>>>;
    add_sleeping(all, {.name = "mutex-heir", .cores = {heir}, .set_up = owned_by_departed});
    add_sleeping(all,
                 {.name = "mutex-watch", .cores = {dies_holding, survivor<>}, .safety_net = false});
    add_sleeping(all, {.name = "mutex-deaths", .cores = {anything, anything}});
    add_sleeping(all, {.name = "mutex-three-deaths",
                       .cores = {mortal<survivor<>>, mortal<survivor<some_timeout>>, survivor<>}});
}

}  // namespace xmp::explorer
