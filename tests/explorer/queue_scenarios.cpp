#include "backend/native.hpp"
#include "core/queue.hpp"
#include "scenarios.hpp"

namespace xmp::explorer {
namespace {

using core::forever;
using core::QueueState;

// Notes. Messages are the numbers from 1.
constexpr unsigned finished = 0;  // a bit for each message that has been received or done
constexpr unsigned claimed = 1;   // a bit for each that a claim has returned

template <class Platform>
core::Queue<Memory, Platform> queue() {
    return {overlay<QueueState>(), {}, {}};
}

template <class Platform, Word message, uint64_t (*timeout)() = no_timeout>
OWN_FRAME void send() {
    const Word word = message;
    expect(queue<Platform>().send(&word, sizeof word, timeout()) == 0 ||
               queue<Platform>().send(&word, sizeof word, forever) == 0,
           "a send failed");
}

void finish(Word message) {
    expect(message >= 1 && message <= 3, "a message is torn or stale");
    expect((note(finished, 1U << message) >> message) % 2 == 0, "a message was delivered twice");
}

void check_told(int result, Word message) {
    expect(result == 0 || (result == EOWNERDEAD && deaths() != 0), "a call for a message failed");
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

// The first message stays lent while the next two go round it.
template <class Platform>
void holds_one_back() {
    const Word* first = claim<Platform>();
    receives<Platform, 2>();
    receives<Platform, 3>();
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

// These two use the queue's counts alone, since a call on the queue may also time out at a mutex.

core::Tally<Memory, Sleeping> tail() {
    return {&overlay<QueueState>()->tail, {}, {}};
}

void keeps_one_queued() {
    for (int round = 0; round < 2; ++round) {
        tail().change([](Word count) { return count + 1; });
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
    add(all, with_queue(2, true,
                        {.name = "queue-loan",
                         .cores = {in_turn<send<Platform, 2>, send<Platform, 3>>,
                                   holds_one_back<Platform>}}));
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
