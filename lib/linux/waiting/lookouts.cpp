#include "lookouts.hpp"

#include <algorithm>

#include "wait_list.hpp"

namespace xmp::os::lookouts {
namespace {

using backend::Native;

// A record's `awaited` is a core::Awaited, plus this many times its mark. The rest of a mark tells
// one wait from the next.
constexpr Word kinds = 6;
constexpr Word resting = 1;
constexpr Word dozing = 2;

// In units of a heartbeat. Less than the time between two looks.
constexpr Word between_rounds = 30;

// Among fewer, no process relies on another, which might be stopped.
constexpr Word crowd = 16;

bool has(Word awaited, Word flag) {
    return (awaited / kinds & flag) != 0;
}

void unmark(WaitRecord& record, Word awaited) {
    if (Native::cas(&record.awaited, awaited, awaited % kinds)) {
        futex::wake(&record.awaited, futex::everyone);
    }
}

// Calls `visit(slot, awaited)` for the others that rest at the core's object, dead or alive.
template <class Visit>
void for_each_fellow(const LocalCore& core, Visit visit) {
    const CoreTable& cores = core.segment->cores;
    const uint64_t object = core.slot->wait.object;
    for (Slot& slot : std::span(cores.slot(0), cores.used())) {
        if (const Word awaited = peek(slot.wait.awaited);
            has(awaited, resting) && peek(slot.wait.object) == object && &slot != core.slot) {
            visit(slot, awaited);
        }
    }
}

// A dozer sleeps on the label, and is alone on its ticket. So the kernel can say who is asleep.
// That is dear, and is asked only in doubt.
void make_round(const LocalCore& core, const Word* label, Word dozers, bool in_doubt,
                uint64_t clock) {
    const bool all_asleep = !in_doubt || futex::sleepers_on(label) >= dozers;
    for_each_fellow(core, [&](Slot& slot, Word awaited) {
        if (!has(awaited, dozing)) {
            return;
        }
        if (all_asleep || futex::sleepers_on(&slot.wait.ticket) != 0) {
            post(slot.wait.heartbeat, heartbeat_at(clock));
        } else {
            unmark(slot.wait, awaited);
        }
    });
}

struct Fellow {
    std::pair<uint64_t, const Slot*> age;  // a later arrival's is greater
    uint64_t process;                      // 0 if unknown
    Word awaited;
    Guard guard;
};

Fellow describe(const Slot& slot, Word awaited) {
    return {{peek(slot.wait.since), &slot},
            peek(slot.process.by_lock) ^ peek(slot.process.by_pid),
            awaited,
            {}};
}

// The earliest living ones of those that it is offered. So no core guards many.
template <size_t wanted, bool one_for_each_process>
class Earliest {
public:
    void offer(Fellow fellow, const CoreTable& cores) {
        Fellow* end = chosen_ + count_;
        Fellow* rival = std::find_if(chosen_, end, [&](const Fellow& other) {
            return one_for_each_process && other.process == fellow.process;
        });
        if (rival == end && is_full()) {
            rival = std::ranges::max_element(chosen_, {}, &Fellow::age);
        }
        if (rival == end || fellow.age < rival->age) {
            fellow.guard.core = CoreTable::described_in(*fellow.age.second);
            fellow.guard.pulse = fellow.guard.core != 0 ? cores.pulse(fellow.guard.core) : 0;
            if (fellow.guard.pulse != 0) {
                count_ += rival == end ? 1 : 0;
                *rival = fellow;
            }
        }
    }

    bool is_full() const { return count_ == wanted; }

    // Empty unless there are enough.
    std::span<const Fellow> all() const { return {chosen_, is_full() ? wanted : 0}; }

private:
    Fellow chosen_[wanted]{};
    size_t count_ = 0;
};

}  // namespace

Doze rest(LocalCore& core, const Word* label, uint64_t clock) {
    const CoreTable& cores = core.segment->cores;
    const Fellow self = describe(*core.slot, 0);
    Earliest<2, false> own;
    Earliest<Doze::most_guards, true> others;
    Word fellows = 0;
    Word dozers = 0;
    bool round_is_due = false;
    bool in_doubt = false;
    for_each_fellow(core, [&](Slot& slot, Word awaited) {
        const Word heartbeat = peek(slot.wait.heartbeat);
        if (has(awaited, dozing)) {
            ++dozers;
            round_is_due |= !is_recent(heartbeat, clock, between_rounds);
            // It has been rung and has not answered, or a second has passed.
            in_doubt |= peek(slot.wait.bell) != core.slot->wait.bell ||
                        heartbeat / 1024 != heartbeat_at(clock) / 1024;
        } else if (!is_recent(heartbeat, clock)) {
            round_is_due = in_doubt = true;
            return unmark(slot.wait, awaited);
        }
        ++fellows;
        if (const Fellow fellow = describe(slot, awaited); fellow.age > self.age) {
            if (self.process != 0 && fellow.process == self.process) {
                own.offer(fellow, cores);
            } else {
                others.offer(fellow, cores);
            }
        }
    });
    // If this unmarks a guard, the sleep ends at once.
    if (round_is_due) {
        make_round(core, label, dozers, in_doubt, clock);
    }

    Doze doze;
    for (const Fellow& fellow : own.is_full() || fellows < crowd ? own.all() : others.all()) {
        doze.guards[doze.guard_count++] = fellow.guard;
        doze.words[doze.word_count++] =
            futex::Waiter::on(&fellow.age.second->wait.awaited, fellow.awaited);
    }
    core.resting = {label, doze.guard_count != 0};
    WaitRecord& record = core.slot->wait;
    const Word mark =
        (heartbeat_at(record.since) & 0xFFFFFF) * 4 | resting | (core.resting.dozes ? dozing : 0);
    const Word awaited = peek(record.awaited) % kinds + kinds * mark;
    post(record.heartbeat, heartbeat_at(clock));
    post(record.awaited, awaited);

    doze.words[doze.word_count++] = futex::Waiter::on(&record.awaited, awaited);
    doze.words[doze.word_count++] = futex::Waiter::on(&record.ticket, record.ticket);
    doze.words[doze.word_count++] = futex::Waiter::on(label, peek(*label));
    const uint64_t look = core.segment->time_between_looks;
    doze.length = look + sim::Random(clock, core.identity).below(dozers + 1) * look;
    return doze;
}

void leave(LocalCore& core) {
    core.resting = {};
    Word& awaited = core.slot->wait.awaited;
    post(awaited, peek(awaited) % kinds);
    futex::wake(&awaited, futex::everyone);
}

}  // namespace xmp::os::lookouts
