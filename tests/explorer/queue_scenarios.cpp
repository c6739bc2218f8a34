#include "backend/native.hpp"
#include "core/queue.hpp"
#include "scenarios.hpp"

namespace xmp::explorer {
namespace {

using core::forever;
using core::QueueState;

// Notes. Messages are the numbers from 1.
constexpr unsigned finished = 0;   // a bit for each message that has been received or done
constexpr unsigned claimed = 1;    // a bit for each that a claim has returned
constexpr unsigned abandoned = 2;  // not 0 once a claim has been

constexpr Identity keeper = core::Loan::reserving;

// To it, every message is long.
struct Lending : Sleeping {
    static constexpr size_t longest_locked_copy = 0;
};

template <class Platform>
core::Queue<Memory, Platform> queue() {
    return {overlay<QueueState>(), {}, {}};
}

template <class Platform, Word message, uint64_t (*timeout)() = no_timeout>
OWN_FRAME void send() {
    const Word word = message;
    expect(queue<Platform>().send(&word, sizeof word, timeout(), keeper) == 0 ||
               queue<Platform>().send(&word, sizeof word, forever, keeper) == 0,
           "a send failed");
}

void finish(Word message) {
    expect(message >= 1 && message <= 3, "a message is torn or stale");
    expect((note(finished, 1U << message) >> message) % 2 == 0, "a message was delivered twice");
}

void check_told(int result, Word message) {
    expect(result == 0 || (result == EOWNERDEAD && deaths() + note(abandoned) != 0),
           "a call for a message failed");
    expect(result == EOWNERDEAD || (note(claimed) >> message) % 2 == 0,
           "a claimer's death went untold");
}

// 0 if the time ran out.
template <class Platform>
OWN_FRAME Word receive(uint64_t ns = forever) {
    Word message = 0;
    core::Delivery delivery;
    const int result = queue<Platform>().receive(&message, sizeof message, delivery, ns);
    if (result != ETIMEDOUT || ns == forever) {
        check_told(result, message);
        finish(message);
    }
    return message;
}

template <class Platform, Word message, uint64_t (*timeout)() = no_timeout>
void receives() {
    const Word got = receive<Platform>(timeout());
    expect((got != 0 ? got : receive<Platform>()) == message, "a message is out of order");
}

template <class Platform>
OWN_FRAME const Word* claim(uint64_t ns = forever) {
    core::Delivery delivery;
    const int result = queue<Platform>().claim(delivery, ns);
    const auto* cell = static_cast<const Word*>(delivery.message);
    if (cell != nullptr) {
        const Word message = Memory{}.load(cell);
        check_told(result, message);
        set_note(claimed, note(claimed) | 1U << message);
    }
    return cell;
}

template <class Platform>
OWN_FRAME void done(const Word* cell) {
    expect(queue<Platform>().done(cell) == 0, "a claimer could not finish");
}

// The first message stays lent while others go round it.
template <class Platform, void (*... others)()>
void holds_one_back() {
    const Word* first = claim<Platform>();
    in_turn<others...>();
    expect(Memory{}.load(first) == 1, "a lent message was overwritten");
    done<Platform>(first);
    expect(queue<Platform>().done(first) == EPERM, "a loan was ended twice");
    expect(core::load_fresh(Memory{}, &overlay<QueueState>()->loan_span) == 0,
           "later calls must still search old loans");
}

// It takes message 1 if that is there, and may die at any point.
template <bool claims>
void mortal_worker() {
    set_mortal(true);
    if (!claims) {
        receive<Sleeping>(0);
    } else if (const Word* cell = claim<Sleeping>(0)) {
        note(finished, 1U << 4);  // from here on the message may be gone
        done<Sleeping>(cell);
    }
}

// Once the worker is dead, the one cell must come free, and an unfinished message come back.
template <bool claims>
void inherits() {
    while (alive(1)) {
    }
    const Word got = receive<Sleeping>(0);
    expect(!claims || got == 1 || (note(finished) >> 4) != 0, "a claimed message was lost");
    send<Sleeping, 2>();
    receives<Sleeping, 2>();
    expect(receive<Sleeping>(0) == 0, "a message came from nowhere");
}

// Fills a place with `message`.
template <class Platform>
OWN_FRAME Word* reserve(Word message) {
    void* place = nullptr;
    expect(queue<Platform>().reserve(place, forever, keeper) == 0, "a reservation failed");
    Memory{}.store(static_cast<Word*>(place), message);
    return static_cast<Word*>(place);
}

template <class Platform>
OWN_FRAME int commit(Word* place) {
    return queue<Platform>().commit(place, sizeof(Word));
}

template <class Platform>
OWN_FRAME void abandon(const Word* cell) {
    expect(queue<Platform>().abandon(cell) == 0, "a loan could not be abandoned");
}

template <class Platform>
OWN_FRAME void close() {
    expect(queue<Platform>().close() == 0, "the queue could not be closed");
}

// False at the end of a closed queue.
template <class Platform>
OWN_FRAME bool receives_any() {
    Word message = 0;
    core::Delivery delivery;
    const int result = queue<Platform>().receive(&message, sizeof message, delivery, forever);
    if (result != EPIPE) {
        check_told(result, message);
        finish(message);
    }
    return result != EPIPE;
}

// A reservation holds up no send, and takes its turn at the commit.
template <class Platform>
void commits_after_a_send() {
    Word* place = reserve<Platform>(2);
    send<Platform, 1>();
    expect(commit<Platform>(place) == 0, "a commit failed");
}

template <class Platform>
void fills_and_drops() {
    abandon<Platform>(reserve<Platform>(rubbish));
}

template <class Platform>
void claims_and_abandons() {
    const Word* cell = claim<Platform>();
    set_note(abandoned, 1);
    abandon<Platform>(cell);
}

void await_claim() {
    while (core::load_fresh(Memory{}, &overlay<QueueState>()->head) % 2 == 0) {
    }
}

template <class Platform>
void claims_second() {
    await_claim();
    const Word* cell = claim<Platform>();
    expect(queue<Platform>().attempts(cell) == 2, "an attempt was not counted");
}

// Whatever was sent before the close is received before the end.
template <class Platform, Word last>
void drains() {
    while (receives_any<Platform>()) {
    }
    expect(note(finished) == (2U << last) - 2, "the end came before a message");
}

// The queue is full, and stays so.
OWN_FRAME void is_refused() {
    const Word word = 2;
    expect(queue<Sleeping>().send(&word, sizeof word, forever, keeper) == EPIPE,
           "a send to a closed queue was not refused");
}

void commits_unless_closed() {
    void* place = nullptr;
    if (queue<Sleeping>().reserve(place, forever, keeper) == 0) {
        Memory{}.store(static_cast<Word*>(place), 1);
        set_note(abandoned, commit<Sleeping>(static_cast<Word*>(place)) == 0 ? 2 : 0);
    }
}

// It closes the queue while it has the only message.
template <class Platform, bool finishes>
void ends_last_claim() {
    const Word* cell = claim<Platform>();
    close<Platform>();
    if (finishes) {
        finish(1);
        done<Platform>(cell);
    } else {
        set_note(abandoned, 1);
        abandon<Platform>(cell);
    }
}

void mortal_reserver() {
    set_mortal(true);
    commit<Sleeping>(reserve<Sleeping>(1));
}

// Both cells must be free again, and not be the same one.
void refills_after_death() {
    while (alive(1)) {
    }
    expect(receive<Sleeping>(0) <= 1, "a message came from nowhere");
    send<Sleeping, 2>();
    send<Sleeping, 3>();
    receives<Sleeping, 2>();
    receives<Sleeping, 3>();
}

// It ends once a receive would not have to wait.
OWN_FRAME void watches() {
    const auto look = [] { return queue<Sleeping>().where_receivers_wait(self()); };
    auto wait = Sleeping::wait(core::Awaited::queue, forever);
    while (core::TallyState* tally = look()) {
        core::Tally(tally, Memory{}, Sleeping{}).watch(wait, [&] { return look() != tally; });
    }
}

// These two use the queue's counts alone, since a call on the queue may also time out at a mutex.

core::Tally<Memory, Sleeping> tail() {
    return {&overlay<QueueState>()->tail, {}, {}};
}

void keeps_one_queued() {
    for (int round = 0; round < 2; ++round) {
        tail().advance();
        core::update(Memory{}, &overlay<QueueState>()->head, [](Word head) { return head + 1; });
    }
}

void tries_once() {
    const auto queued = [](Word count, bool) {
        return (count - core::load_fresh(Memory{}, &overlay<QueueState>()->head)) &
               core::TallyState::count_mask;
    };
    expect(tail().await(core::Awaited::queue, 0, queued, [] { return 0; }) == 0,
           "the queue seemed empty, but never was");
}

void receives_until_second() {
    while (receive<Sleeping>() != 2) {
    }
}

void sends_after_death() {
    while (alive(1)) {
    }
    send<Sleeping, 2>();
}

// Its counts are about to wrap. With `loaded`, message 1 is in it.
Scenario with_queue(Word capacity, bool loaded, Scenario scenario) {
    auto* state = overlay<QueueState>();
    scenario.merges = false;
    scenario.constants = {&state->capacity, &state->message_size, &state->ring_mask};
    return overlaid(scenario, [=](Layout& memory) {
        auto* queue = overlay<QueueState>(memory);
        core::Queue<backend::Native, Sleeping>::init(queue, {}, tag, capacity, sizeof(Word));
        queue->head = queue->seen_tail = queue->seen_freed = queue->freed.word =
            core::TallyState::count_mask - 1;
        queue->tail.word = queue->head + (loaded ? 1 : 0);
        auto* words = reinterpret_cast<Word*>(queue);
        std::fill_n(words + sizeof *queue / sizeof(Word) + 2 * size_t{capacity}, loaded ? 1 : 0,
                    sizeof(Word));
        std::fill_n(words + QueueState::cells_offset(capacity) / sizeof(Word), loaded ? 1 : 0, 1);
    });
}

template <class Platform>
void add_for_platform(Scenarios& all, void (*add)(Scenarios&, const Scenario&)) {
    add(all, with_queue(
                 1, false,
                 {.name = "queue-pair",
                  .cores = {in_turn<send<Platform, 1>, send<Platform, 2, some_timeout>>,
                            in_turn<receives<Platform, 1, some_timeout>, receives<Platform, 2>>}}));
    add(all, with_queue(2, false,
                        {.name = "queue-reservation",
                         .cores = {commits_after_a_send<Platform>,
                                   in_turn<receives<Platform, 1>, receives<Platform, 2>>}}));
    add(all, with_queue(1, false,
                        {.name = "queue-dropped-reservation",
                         .cores = {fills_and_drops<Platform>,
                                   in_turn<send<Platform, 1>, receives<Platform, 1>>}}));
    add(all, with_queue(1, true,
                        {.name = "queue-abandon",
                         .cores = {claims_and_abandons<Platform>, claims_second<Platform>}}));
    add(all,
        with_queue(1, false,
                   {.name = "queue-close",
                    .cores = {in_turn<send<Platform, 1>, close<Platform>>, drains<Platform, 1>}}));
    const auto drainer = in_turn<await_claim, drains<Platform, 1>>;
    add(all,
        with_queue(1, true,
                   {.name = "queue-drain", .cores = {ends_last_claim<Platform, true>, drainer}}));
    add(all, with_queue(1, true,
                        {.name = "queue-drain-abandon",
                         .cores = {ends_last_claim<Platform, false>, drainer}}));
}

}  // namespace

void add_queue_scenarios(Scenarios& all) {
    add_for_platform<Sleeping>(all, add_sleeping);
    add_for_platform<Polling>(all, add_polling);
    const auto add = [&](Word capacity, bool loaded, const Scenario& story) {
        add_sleeping(all, with_queue(capacity, loaded, story));
    };
    const auto receiver = [] { receive<Sleeping>(); };
    add(2, true,
        {.name = "queue-three-receivers", .cores = {send<Sleeping, 2>, receiver, receiver}});
    add_polling(
        all, with_queue(
                 2, true,
                 {.name = "queue-loan",
                  .cores = {in_turn<send<Polling, 2>, send<Polling, 3>>,
                            holds_one_back<Polling, receives<Polling, 2>, receives<Polling, 3>>}}));
    add(2, true,
        {.name = "queue-loan",
         .cores = {send<Sleeping, 2>, holds_one_back<Sleeping, receives<Sleeping, 2>>}});
    add(1, false, {.name = "queue-long-copies", .cores = {send<Lending, 1>, receives<Lending, 1>}});
    add(1, true, {.name = "queue-close-on-sender", .cores = {is_refused, close<Sleeping>}});
    add(1, false,
        {.name = "queue-close-on-reservation",
         .cores = {commits_unless_closed, [] { close<Sleeping>(), receives_any<Sleeping>(); }},
         .at_end = [](const Notes& notes) {
             return notes[finished] != notes[abandoned] ? "a commit and the end disagree" : nullptr;
         }});
    add(1, false, {.name = "queue-three-watchers", .cores = {send<Sleeping, 1>, watches, watches}});
    add(1, false,
        {.name = "queue-three-watch-close", .cores = {close<Sleeping>, watches, watches}});
    add(2, false,
        {.name = "queue-reserver-death",
         .cores = {mortal_reserver, refills_after_death},
         .mortals_must_die = true});
    add(2, true, {.name = "queue-never-empty", .cores = {keeps_one_queued, tries_once}});
    add(1, true,
        {.name = "queue-claimer-death",
         .cores = {mortal_worker<true>, inherits<true>},
         .mortals_must_die = true});
    add(1, true,
        {.name = "queue-receiver-death",
         .cores = {mortal_worker<false>, inherits<false>},
         .mortals_must_die = true});
    add(1, true,
        {.name = "queue-death-under-sender",
         .cores = {mortal<receives<Sleeping, 1>>, [] {
                       // It gets nowhere if the receiver dies before it has taken the message.
                       while (core::load_fresh(Memory{}, &overlay<QueueState>()->head) % 2 == 0 &&
                              alive(1)) {
                       }
                       if (core::load_fresh(Memory{}, &overlay<QueueState>()->head) % 2 != 0) {
                           send<Sleeping, 2>();
                       }
                   }}});
    add(1, false,
        {.name = "queue-three-sender-death",
         .cores = {mortal<send<Sleeping, 1>>, sends_after_death, receives_until_second},
         .mortals_must_die = true});
}

}  // namespace xmp::explorer
