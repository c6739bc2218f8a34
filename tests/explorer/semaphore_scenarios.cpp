#include "backend/native.hpp"
#include "core/semaphore.hpp"
#include "scenarios.hpp"

namespace xmp::explorer {
namespace {

using core::forever;
using State = core::SemaphoreState<Sleeping::most_holders>;

// Notes.
constexpr unsigned unspent = 0;  // permits that have been posted and not taken
constexpr unsigned holding = 1;  // a bit for each core

template <class Platform>
core::Semaphore<Memory, Platform> semaphore() {
    return {overlay<State>(), {}, {}};
}

template <class Platform>
OWN_FRAME void post() {
    expect(semaphore<Platform>().post_fast() || semaphore<Platform>().post() == 0, "a post failed");
}

template <class Platform>
OWN_FRAME bool wait(uint64_t ns) {
    const int result = semaphore<Platform>().wait_fast() ? 0 : semaphore<Platform>().wait(ns);
    expect(result == 0 || (result == ETIMEDOUT && ns != forever), "a wait failed");
    return result == 0;
}

template <class Platform>
void producer() {
    note(unspent, 1);
    post<Platform>();
}

// It may first give up, and then waits for good.
template <class Platform, uint64_t (*timeout)() = no_timeout>
void consumer() {
    if (wait<Platform>(timeout()) || wait<Platform>(forever)) {
        expect(note(unspent, 0U - 1) != 0, "a permit came from nowhere");
    }
}

// It gives up or passes its permit on, so it must strand nobody.
void bystander() {
    if (wait<Sleeping>(a_while)) {
        post<Sleeping>();
    }
}

// Of a pool with one permit.
template <class Platform, uint64_t (*timeout)() = no_timeout>
void borrower() {
    if (!wait<Platform>(timeout())) {
        return;
    }
    const Word others = note(holding, 1U << self());
    for (Identity core = 1; core <= most_cores; ++core) {
        expect((others >> core) % 2 == 0 || !alive(core), "two living cores have the one permit");
    }
    expect(semaphore<Platform>().holds_permit(), "a holder is not in the table");
    note(holding, 0 - (1U << self()));
    post<Platform>();
}

void takes_both() {
    wait<Sleeping>(forever);
    wait<Sleeping>(forever);
}

// Both permits come back, and no third.
void audits() {
    takes_both();
    expect(!wait<Sleeping>(0), "a permit came back twice");
    post<Sleeping>();
    post<Sleeping>();
    expect(semaphore<Sleeping>().post() == EPERM, "a core with no permit posted");
}

// A second semaphore's permits, which lie past the first semaphore.
core::Tally<Memory, Sleeping> elsewhere() {
    return {reinterpret_cast<core::TallyState*>(&shared.data[0]), {}, {}};
}

// It may be asleep at the second semaphore by the time that a post to the first rings it.
OWN_FRAME void waits_elsewhere() {
    elsewhere().await(
        core::Awaited::semaphore, forever, [](Word count, bool) { return count; },
        [] { return elsewhere().decrement() ? 0 : core::again; });
}

OWN_FRAME void posts_elsewhere() {
    elsewhere().change([](Word count) { return count + 1; });
}

void takes_one() {
    wait<Sleeping>(forever);
}

Scenario with_permits(Word value, bool pool, Scenario scenario, bool turns = false) {
    scenario.merges = !pool;
    scenario.constants = {&overlay<State>()->is_pool, &overlay<State>()->total};
    return overlaid(
        scenario,
        [=](Layout& memory) {
            core::Semaphore<backend::Native, Sleeping>::init(overlay<State>(memory), {}, tag, value,
                                                             pool);
        },
        turns);
}

// Of a pool with three permits and two places. Core 1 holds that many, and core 2 holds one.
Scenario with_full_table(Word first_holds, const Scenario& story) {
    Scenario scenario = with_permits(3, true, story, story.turns);
    scenario.set_up = [=, empty = scenario.set_up](Layout& memory) {
        empty(memory);
        State* pool = overlay<State>(memory);
        pool->span = 2;
        pool->holders[0] = {1, first_holds};
        pool->holders[1] = {2, 1};
        pool->permits.word = 2 - first_holds;
    };
    return scenario;
}

}  // namespace

void add_semaphore_scenarios(Scenarios& all) {
    constexpr auto posts_twice = in_turn<producer<Sleeping>, producer<Sleeping>>;
    constexpr auto takes = consumer<Sleeping>;
    add_sleeping(
        all, with_permits(0, false,
                          {.name = "semaphore-pair",
                           .cores = {posts_twice, in_turn<consumer<Sleeping, any_timeout>, takes>},
                           .stray_wakes = 1},
                          true));
    add_sleeping(
        all, with_permits(0, false,
                          {.name = "semaphore-three", .cores = {posts_twice, takes, takes}}, true));
    add_sleeping(
        all,
        with_permits(0, false,
                     {.name = "semaphore-three-timeout",
                      .cores = {producer<Sleeping>, bystander, in_turn<takes, post<Sleeping>>}}));
    add_sleeping(all, with_permits(0, false,
                                   {.name = "semaphore-three-death",
                                    .cores = {posts_twice, mortal<takes>, takes}}));
    add_sleeping(all,
                 with_permits(1, true,
                              {.name = "pool-pair",
                               .cores = {borrower<Sleeping, any_timeout>, borrower<Sleeping>}}));
    add_sleeping(all,
                 with_permits(1, true,
                              {.name = "pool-deaths",
                               .cores = {mortal<borrower<Sleeping>>, mortal<borrower<Sleeping>>}}));
    add_sleeping(all, with_permits(2, true,
                                   {.name = "pool-audit",
                                    .cores = {mortal<in_turn<takes_both, post<Sleeping>>>,
                                              [] {
                                                  while (alive(1)) {
                                                  }
                                                  audits();
                                              }},
                                    .mortals_must_die = true}));
    add_sleeping(all, with_permits(0, false,
                                   {.name = "semaphore-ring",
                                    .cores = {posts_twice, in_turn<takes, waits_elsewhere>,
                                              in_turn<takes, posts_elsewhere>},
                                    .rings = true}));
    // Core 1 keeps its place, so its permit is of use only to core 2.
    add_sleeping(
        all, with_full_table(
                 2, {.name = "pool-full",
                     .cores = {post<Sleeping>, in_turn<takes_one, post<Sleeping>, post<Sleeping>>,
                               takes_one},
                     .turns = false}));
    add_sleeping(
        all,
        with_full_table(1, {.name = "pool-full-turns",
                            .cores = {[] {}, post<Sleeping>, in_turn<takes_one, post<Sleeping>>}}));
    add_polling(all, with_permits(0, false,
                                  {.name = "semaphore-pair",
                                   .cores = {producer<Polling>, consumer<Polling, any_timeout>}}));
    add_polling(all, with_permits(1, true,
                                  {.name = "pool-pair",
                                   .cores = {borrower<Polling, any_timeout>, borrower<Polling>}}));
}

}  // namespace xmp::explorer
