#include "line.hpp"

#include "linux/system/futex.hpp"
#include "linux/system/procfs.hpp"

namespace xmp::os {
namespace {

using backend::Native;

// Heartbeats are in units of 2^20 ns. This is three of a waiter's longest sleeps.
constexpr Word patience = 130;

// Asking whose turn it is adds about 100 ns to a lock. A core that locks more often than this
// leaves the mutex open, and relies on the waiter that it wakes to come and ask.
constexpr uint64_t brisk = 2 * microsecond;

Word heartbeat_at(uint64_t clock) {
    return static_cast<Word>(clock >> 20);
}

// The other core's clock may have been read later, or be that of another time namespace.
bool is_recent(Word heartbeat, uint64_t clock) {
    return heartbeat_at(clock) - heartbeat + patience < 2 * patience;
}

}  // namespace

void Line::stand(Word* label, uint64_t since, uint64_t clock) {
    WaitRecord& record = core_.slot->wait;
    post(record.heartbeat, heartbeat_at(clock));
    post(record.bell, futex::heeds_many() ? heeded : unheeded);
    if (const uint64_t object = name_in_records(*core_.segment, label); record.object != object) {
        const Word id = cores_.id_of(core_.identity);
        post(record.since, since);
        post(record.object, object);
        __atomic_fetch_or(bits_of(id), Word{1} << id % 32, __ATOMIC_SEQ_CST);
    }
}

void Line::leave() {
    const Word id = cores_.id_of(core_.identity);
    check_out(core_);
    __atomic_fetch_and(bits_of(id), ~(Word{1} << id % 32), __ATOMIC_SEQ_CST);
}

core::Turn Line::next_turn(Word* label) {
    const uint64_t clock = now();
    Habits& habits = core_.habits;
    const bool hurried = habits.locks_every(brisk, habits.last_slow_unlock, clock);
    habits.last_slow_unlock = {clock, habits.locks};
    const Place place = first(label, clock, core::forever);
    habits.line_length = place.ahead;
    return {place.core, place.core != 0 && (!hurried || place.since + starvation <= clock)};
}

Word Line::rivals(Word* label, const Word* word, Word supply, uint64_t since) {
    for (;;) {
        const uint64_t clock = now();
        const Place place = first(label, clock, std::min(since, clock - starvation));
        if (place.ahead < supply) {
            return 0;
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

bool Line::ring(Identity waiter) {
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

Line::Place Line::first(Word* label, uint64_t clock, uint64_t limit) const {
    const uint64_t object = name_in_records(*core_.segment, label);
    const Word used = cores_.used();
    Place best;
    for (Word base = 0; base < used; base += 32) {
        for (Word bits = peek(*bits_of(base)); bits != 0; bits &= bits - 1) {
            const Slot* slot = cores_.slot(base + static_cast<Word>(std::countr_zero(bits)));
            if (slot == nullptr || slot == core_.slot || peek(slot->wait.object) != object ||
                !is_recent(peek(slot->wait.heartbeat), clock)) {
                continue;
            }
            const Identity core = CoreTable::described_in(*slot);
            const uint64_t since = peek(slot->wait.since);
            if (core != 0 && cores_.pulse(core) != 0) {
                best.ahead += since < limit ? 1 : 0;
                if (best.core == 0 || since < best.since) {
                    best = {core, since, best.ahead};
                }
            }
        }
    }
    return best;
}

Word* Line::bits_of(Word id) const {
    return core_.segment->on_host<Word>(Layout::in_line) + id / 32;
}

}  // namespace xmp::os
