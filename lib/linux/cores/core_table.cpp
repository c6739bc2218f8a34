// A slot changes hands only while a process has its name in `mover`. That is the giver's name until
// it has let go of the robust mutex. Thread ids repeat between PID namespaces, so if it were killed
// half way, the kernel would mark the futex even if a namesake held it by then.
//
// The first release knows no `mover`, and locks the slot's first byte for the same purpose. So this
// one takes that lock too, if it has a descriptor. A program's own lock keeps out both alike.
#include "core_table.hpp"

#include <unistd.h>

#include <cstring>

#include "lifeline.hpp"
#include "linux/system/error.hpp"
#include "linux/system/futex.hpp"
#include "progress.hpp"

namespace xmp::os {
namespace {

uint64_t byte_of(Word id) {
    return Layout::slots + uint64_t{id} * sizeof(Slot);
}

std::atomic_ref<uint64_t> shared(uint64_t& word) {
    return std::atomic_ref(word);
}

bool is_keeper(const Slot& slot) {
    return (backend::Native::load(&slot.identity) & Slot::keeper) != 0;
}

// Takes the process's name out of `mover` again, unless a giver has replaced it.
struct Moving {
    ~Moving() { shared(slot.mover).compare_exchange_strong(name, 0); }
    Slot& slot;
    uint64_t name;
};

}  // namespace

CoreTable::CoreTable(const Segment& segment)
    : segment_(segment),
      slots_(segment.on_host<Slot>(Layout::slots)),
      cursor_(segment.on_host<Word>(Layout::slot_cursor)),
      census_(segment.on_host<Census>(Layout::census)),
      count_(segment.header.max_cores),
      generation_unit_(std::bit_ceil(count_)),
      witness_(segment) {}

template <class Occupy>
Identity CoreTable::try_claim(Word id, int file, bool thorough, Occupy occupy) const {
    Slot& slot = slots_[id];
    if (const Identity holder = thorough ? described_in(slot) : 0; holder != 0) {
        bury_if_ended(holder);
    }
    if (is_taken(slot)) {
        return 0;
    }
    const ByteLock lock(file, byte_of(id), ByteLock::try_once);
    const uint64_t name = Witness::best_of(witness_.own_names());
    uint64_t mover = shared(slot.mover);
    if (lock.error() == EAGAIN ||
        (mover != 0 && witness_.ask(Witness::names_in(mover)) != Verdict::ended) ||
        !shared(slot.mover).compare_exchange_strong(mover, name)) {
        return 0;
    }
    const Moving moving{slot, name};
    // In this order: a giver puts its name in before it frees the slot.
    return !is_taken(slot) && shared(slot.mover) == name ? occupy() : 0;
}

Identity CoreTable::claim(bool robust) const {
    const int file = segment_.file.descriptor();
    // With no lock to keep the first release out, stay far from where its processes look.
    const Word start = (Native::load(cursor_) % count_ + (file < 0 ? count_ / 2 : 0)) % count_;
    for (Word step = 0; step < 2 * count_; ++step) {
        const Word id = (start + step) % count_;
        // A slot freed by exec is a last resort: the kernel marks `exec_life` just before it reads
        // the link in `life`, which a successor overwrites.
        if (step < count_ && (Native::load(&slots_[id].exec_life.futex) & FUTEX_OWNER_DIED) != 0) {
            continue;
        }
        const Identity identity =
            try_claim(id, file, step >= count_, [&] { return move_in(id, robust); });
        if (identity != 0) {
            if (file >= 0) {
                Native::store(cursor_, id + 1);
            }
            return identity;
        }
    }
    return 0;
}

// From the top, where no thread is likely to want it.
Identity CoreTable::find_keeper(bool make) const {
    Identity found = 0;
    for (Word id = count_; found == 0 && id-- != 0;) {
        const Identity core = Native::load(&slots_[id].identity);
        found = is_keeper(slots_[id]) && pulse(core) != 0 ? core : 0;
    }
    for (Word step = 0; make && found == 0 && step < 2 * count_; ++step) {
        const Word id = count_ - 1 - step % count_;
        found = try_claim(id, segment_.file.descriptor(), step >= count_,
                          [&] { return seat_keeper(id); });
    }
    if (found != 0) {
        keeper_ = found;
    }
    return found;
}

Identity CoreTable::seat_keeper(Word id) const {
    Slot& slot = slots_[id];
    const Identity identity = succeed(id) | Slot::keeper;
    Native::store(&slot.pid, 0);
    Native::store_release(&slot.identity, identity);
    Native::store_release(&slot.exec_life.futex, 0);
    Native::store_release(&slot.life.futex, FUTEX_TID_MASK | FUTEX_WAITERS);
    return identity;
}

// Records the end of the slot's last core, and gives the identity of its next.
Identity CoreTable::succeed(Word id) const {
    Slot& slot = slots_[id];
    count_death(slot, /*thorough=*/false);
    doubt_all();
    if (const Identity last = Native::load(&slot.identity) & core::identity_mask; last != 0) {
        const Word place = __atomic_fetch_add(&census_->obituaries, 1, __ATOMIC_RELAXED);
        shared(obituaries()[place % obituaries().size()]) = uint64_t{last} << 32 | slot.pid;
    }
    const Word generation = (Native::load(&slot.identity) + generation_unit_) & core::identity_mask;
    return std::max(generation & ~(generation_unit_ - 1), generation_unit_) | id;
}

Identity CoreTable::move_in(Word id, bool robust) const {
    Slot& slot = slots_[id];
    const Identity identity = succeed(id);
    core::update(Native{}, &census_->slots_used, [&](Word used) { return std::max(used, id + 1); });
    const auto pid = static_cast<Word>(witness_.own_pid());
    const auto tid = static_cast<Word>(gettid());

    // The description first: a buried core's futex makes the slot taken as soon as the bit goes.
    const ProcessNames names = witness_.own_names();
    shared(slot.process.by_lock).store(names.by_lock, std::memory_order_relaxed);
    shared(slot.process.by_pid).store(names.by_pid, std::memory_order_relaxed);
    shared(slot.wait.object).store(0, std::memory_order_relaxed);
    Native::store(&slot.wait.awaited, 0);
    Native::store(&slot.pid, pid);
    Native::store(&slot.tid, tid);
    Native::store(&slot.described_tid, tid);
    Native::store(&slot.described, identity);
    Native::store(&slot.vouched, 0);
    Native::store_release(&slot.identity, identity);
    Native::fence();  // pairs with pulse(): no sign of life may be seen beside the old identity

    slot.counters = {};
    std::memset(slot.program, 0, sizeof slot.program);
    std::memcpy(slot.program, program_invocation_short_name,
                strnlen(program_invocation_short_name, sizeof slot.program));
    slot.newer = sign_of(identity);
    hold(slot.life, tid, robust);
    // The kernel would mark a first thread's `exec_life` too, and before it had read the link in
    // `life`. A successor could overwrite that link, and cut the dying thread's list short.
    const bool first_thread = tid == pid;
    if (!first_thread) {
        hold(slot.exec_life, tid, robust);
    }
    Native::store(&slot.exec_life.futex, first_thread ? 0 : pid);
    Native::store_release(&slot.life.futex, tid | FUTEX_WAITERS);
    Native::store_release(&slot.uncounted, identity);
    return identity;
}

void CoreTable::retire(Identity core) const {
    // A thread that ended without giving its slot back may have a successor.
    if (const Word life = pulse(core); life != 0) {
        Word* word = &slot_of(core)->life.futex;
        Native::cas(word, life, life & ~Word{FUTEX_WAITERS});
        Native::store_release(&census_->roll_called, 0);
        futex::wake(word, futex::everyone);
    }
}

void CoreTable::give_back(Identity core, bool robust) const {
    Slot& slot = *slot_of(core);
    const int file = segment_.file.descriptor();
    const ByteLock lock(file, byte_of(id_of(core)), ByteLock::wait);
    const Moving moving{slot, Witness::best_of(witness_.own_names())};
    shared(slot.mover) = moving.name;
    if (slot.tid != slot.pid) {
        Native::store(&slot.exec_life.futex, slot.tid);
        let_go(slot.exec_life, robust);
    }
    let_go(slot.life, robust);
    // Reusing the slot keeps ids small. Moving on now and then spreads the generations over the
    // table, so that they take longer to come round.
    const bool move_on = core / generation_unit_ % 256 == 0;
    if (file >= 0) {
        Native::store(cursor_, id_of(core) + (move_on ? 1 : 0));
    }
}

void CoreTable::bury_all() const {
    for (Slot& slot : std::span(slots_, count_)) {
        // A retired core's thread may still have the slot on its robust list.
        if (const Identity core = Native::load(&slot.identity) & core::identity_mask;
            pulse(core) != 0) {
            Native::cas(&slot.identity, core, core | Slot::buried);
        }
    }
}

bool CoreTable::any_alive() const {
    return std::any_of(slots_, slots_ + count_, [&](const Slot& slot) {
        return surely_alive(Native::load(&slot.identity) & core::identity_mask);
    });
}

bool CoreTable::any_taken() const {
    return std::any_of(slots_, slots_ + count_,
                       [](const Slot& slot) { return is_taken(slot) && !is_keeper(slot); });
}

Witness::Verdict CoreTable::ask(Identity core) const {
    Slot& slot = *slot_of(core);
    // If a successor is overwriting the names, the core is dead and no answer is wrong.
    return described_in(slot) == core
               ? witness_.ask({shared(slot.process.by_lock), shared(slot.process.by_pid)})
               : Verdict::running;
}

bool CoreTable::bury_if_ended(Identity core, Word progress) const {
    Slot* slot = slot_of(core);
    if (slot == nullptr) {
        return true;
    }
    // A process that cannot tell must not keep others from asking.
    const Word asked = progress != 0 ? progress : period();
    const Verdict verdict = ask(core);
    if (verdict == Verdict::running) {
        Native::store(&slot->vouched, asked);
    } else if (verdict == Verdict::ended) {
        Native::cas(&slot->identity, core, core | Slot::buried);
    }
    return verdict == Verdict::ended;
}

// The identities and pids of the latest cores whose slots have gone to others.
std::span<uint64_t> CoreTable::obituaries() const {
    return {segment_.on_host<uint64_t>(Layout::obituaries),
            (Layout::listed - Layout::obituaries) / sizeof(uint64_t)};
}

int CoreTable::pid_of(Identity core) const {
    if (const Slot* slot = core != 0 ? slot_of(core) : nullptr) {
        const Word pid = Native::load(&slot->pid);
        if (pulse(core) != 0) {
            return static_cast<int>(pid);
        }
        // A successor writes the obituary before it overwrites the pid.
        const bool same = (Native::load(&slot->identity) & core::identity_mask) == core;
        for (uint64_t& obituary : obituaries()) {
            if (const uint64_t entry = shared(obituary); entry >> 32 == core) {
                return static_cast<int>(entry);
            }
        }
        return same ? static_cast<int>(pid) : 0;
    }
    return 0;
}

void CoreTable::count_deaths(bool thorough) const {
    // The kernel searches the locks of all processes for each question.
    if (thorough && used() > 64) {
        ask_about_the_busy();
        thorough = false;
    }
    for (Slot& slot : std::span(slots_, used())) {
        count_death(slot, thorough);
    }
}

// One of the others is asked about too, in case a lock has gone only after its process.
void CoreTable::ask_about_the_busy() const {
    Progress progress;
    const auto turn = static_cast<Word>(roughly_now() >> 28) % used();
    for (Slot& slot : std::span(slots_, used())) {
        if (const Identity core = Native::load(&slot.uncounted); core != 0 && pulse(core) != 0) {
            const Word so_far = progress.of(shared(slot.process.by_pid));
            if (so_far == 0 || so_far != Native::load(&slot.vouched) || id_of(core) == turn) {
                bury_if_ended(core, so_far);
            }
        }
    }
}

bool CoreTable::has_version_1_1() const {
    const Word now = period() * 2;
    Word known = version_1_1_.load(std::memory_order_relaxed);
    if (known / 2 * 2 != now) {
        const auto is_of_1_1 = [&](const Slot& slot) {
            const Identity core = described_in(slot);
            return core != 0 && pulse(core) != 0 &&
                   __atomic_load_n(&slot.newer, __ATOMIC_RELAXED) != sign_of(core);
        };
        known = now + (std::any_of(slots_, slots_ + used(), is_of_1_1) ? 1 : 0);
        version_1_1_.store(known, std::memory_order_relaxed);
    }
    return known % 2 != 0;
}

// In a large table, the roll is called only so often that it takes a small share of one processor.
// The change in each quarter of a second has the second witness asked.
Word CoreTable::endings() const {
    const Word count = used();
    const Word tenths_of_microseconds = count > 16 ? static_cast<Word>(now() >> 7) : 0;
    if (count <= 16 || tenths_of_microseconds - Native::load(&census_->roll_called) > count) {
        if (count > 16) {
            Native::store(&census_->roll_called, tenths_of_microseconds);
        }
        Word roll = 0;
        for (const Slot& slot : std::span(slots_, count)) {
            const Identity core = Native::load(&slot.identity) & core::identity_mask;
            const Word mixed = (2 * core + (pulse(core) != 0 ? 1 : 0)) * 0x9E3779B9;
            roll += (mixed ^ mixed >> 15) * 0x85EBCA6B;
        }
        // In this order, so that whoever finds the roll unchanged also finds the change counted.
        if (roll != Native::load(&census_->roll)) {
            __atomic_add_fetch(&census_->endings, 1, __ATOMIC_SEQ_CST);
            Native::store_release(&census_->roll, roll);
        }
    }
    return Native::load(&census_->endings) + static_cast<Word>(roughly_now() >> 28);
}

void CoreTable::count_death(Slot& slot, bool thorough) const {
    const Identity core = Native::load(&slot.uncounted);
    if (core != 0 && (thorough ? !alive(core) : pulse(core) == 0)) {
        __atomic_add_fetch(&census_->deaths, 1, __ATOMIC_SEQ_CST);
        Native::cas(&slot.uncounted, core, 0);
    }
}

}  // namespace xmp::os
