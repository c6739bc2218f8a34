#include "wait_list.hpp"

#include "linux/system/futex.hpp"
#include "linux/system/procfs.hpp"

namespace xmp::os {
namespace {

using backend::Native;

// Asking whose turn it is adds about 100 ns to a lock. A core that locks more often than this
// leaves the mutex open, and relies on the waiter that it wakes to come and ask.
constexpr uint64_t brisk = 2 * microsecond;

// In a record's `object`: the core is not waiting for it, but pausing after an unlock.
constexpr uint64_t aside = uint64_t{1} << 62;

}  // namespace

void WaitList::join(Word* label, uint64_t since, uint64_t clock) {
    post(core_.slot->wait.bell, futex::heeds_many() ? heeded : unheeded);
    record(name_in_records(*core_.segment, label), since, clock);
}

void WaitList::stand_aside(uint64_t object, uint64_t clock) {
    record(object | aside, 0, clock);
}

void WaitList::record(uint64_t object, uint64_t since, uint64_t clock) {
    WaitRecord& record = core_.slot->wait;
    post(record.heartbeat, heartbeat_at(clock));
    if (record.object != object) {
        const Word id = cores_.id_of(core_.identity);
        post(record.since, since);
        post(record.object, object);
        __atomic_fetch_or(bits_of(id), Word{1} << id % 32, __ATOMIC_SEQ_CST);
    }
}

void WaitList::leave() {
    const Word id = cores_.id_of(core_.identity);
    check_out(core_);
    __atomic_fetch_and(bits_of(id), ~(Word{1} << id % 32), __ATOMIC_SEQ_CST);
}

core::Turn WaitList::next_turn(Word* label) {
    const uint64_t clock = now();
    Habits::OnLists& habits = core_.habits.lists;
    const bool hurried = core_.pace().beats(brisk, habits.last_slow_unlock, clock);
    habits.last_slow_unlock = core_.pace().mark(clock);
    const uint64_t object = name_in_records(*core_.segment, label);
    const Place place = search(object, clock, core::forever, 0, Reach::whole_list);
    habits.last_seen = {object, place.ahead, place.aside};
    return {place.core, place.core != 0 && (!hurried || place.since + starvation <= clock), object};
}

bool WaitList::has_left(core::Turn turn) const {
    return peek(cores_.slot_of(turn.first)->wait.object) != turn.list;
}

Word WaitList::rivals(Word* label, const Word* word, Word supply, uint64_t since, bool woken) {
    const Word enough = supply + far_back;
    for (const uint64_t object = name_in_records(*core_.segment, label);;) {
        const uint64_t clock = now();
        const Place place = search(object, clock, std::min(since, clock - starvation), enough,
                                   woken ? Reach::whole_list : Reach::enough);
        if (place.ahead < supply) {
            return 0;
        }
        if (!woken && place.ahead == enough) {
            return place.ahead;
        }
        WaitRecord& record = cores_.slot_of(place.core)->wait;
        if (peek(record.bell) == unheeded && Native::cas(&record.bell, unheeded, awake)) {
            futex::wake(word, futex::everyone);
        }
        // Ringing may show that it is stopped.
        if (ring(place.core) || is_recent(peek(record.heartbeat), clock)) {
            return place.ahead;
        }
    }
}

bool WaitList::ring(Identity waiter) {
    Slot& slot = *cores_.slot_of(waiter);
    const Word heartbeat = peek(slot.wait.heartbeat);
    if (peek(slot.wait.bell) != heeded || !Native::cas(&slot.wait.bell, heeded, awake)) {
        return false;
    }
    if (futex::wake(&slot.wait.bell, 1)) {
        return true;
    }
    if (is_stopped(static_cast<pid_t>(peek(slot.tid)))) {
        Native::cas(&slot.wait.heartbeat, heartbeat, heartbeat - 2 * patience);
    }
    return false;
}

// It starts among the ids near its own, since those have often come at about the same time.
WaitList::Place WaitList::search(uint64_t object, uint64_t clock, uint64_t limit, Word enough,
                                 Reach reach) const {
    const Word groups = (cores_.used() + 31) / 32;
    Word group = std::min(cores_.id_of(core_.identity) / 32, groups - 1);
    Place best;
    for (Word left = groups; left > 0; --left, group = (group == 0 ? groups : group) - 1) {
        for (Word bits = peek(*bits_of(32 * group)); bits != 0; bits &= bits - 1) {
            const Slot* slot = cores_.slot(32 * group + static_cast<Word>(std::countr_zero(bits)));
            const uint64_t named = slot != nullptr ? peek(slot->wait.object) : 0;
            if ((named & ~aside) != object || slot == core_.slot ||
                !is_recent(peek(slot->wait.heartbeat), clock)) {
                continue;
            }
            if (named != object) {
                ++best.aside;
                continue;
            }
            const uint64_t since = peek(slot->wait.since);
            const bool is_first = best.core == 0 || since < best.since;
            // Whether it is alive is on other cache lines, so that is asked only where it matters.
            if (is_first || (since < limit && best.ahead < enough)) {
                const Identity core = CoreTable::described_in(*slot);
                if (core == 0 || cores_.pulse(core) == 0) {
                    continue;
                }
                best = is_first ? Place{core, since, best.ahead, best.aside} : best;
            }
            best.ahead += since < limit ? 1 : 0;
            if (reach == Reach::enough && best.ahead == enough) {
                return best;
            }
        }
    }
    return best;
}

Word* WaitList::bits_of(Word id) const {
    return core_.segment->on_host<Word>(Layout::listed) + id / 32;
}

}  // namespace xmp::os
