#include "order.hpp"

#include <unistd.h>

#include <fstream>

#include "linux/system/error.hpp"

namespace xmp::check {
namespace {

bool is_running(pid_t process) {
    std::string status;
    std::getline(std::ifstream("/proc/" + std::to_string(process) + "/stat"), status);
    const size_t name_end = status.rfind(") ");
    return name_end != std::string::npos && status[name_end + 2] != 'Z' &&
           status[name_end + 2] != 'X';
}

}  // namespace

void Order::lock() {
    const bool whole = shadow_.lock();
    if (root_ == nullptr) {
        root_ = &shadow_.find_or_add<Root>(Shadow::Table::root, 0);
    }
    if (!whole && root_->locker < most_caches) {
        root_->caches[root_->locker].born = tick();
    }
    __atomic_store_n(&root_->locker, started_ ? self_ : CacheId{most_caches}, __ATOMIC_RELAXED);
    __atomic_signal_fence(__ATOMIC_SEQ_CST);
}

void Order::start(bool forked) {
    for (size_t tried = 0;; ++tried) {
        if (tried == most_caches) {
            os::fail(EAGAIN, "more than %zu checked processes use one segment", most_caches);
        }
        self_ = static_cast<CacheId>(root_->started++ % most_caches);
        if (pid(self_) == 0 || root_->caches[self_].ended || !is_running(pid(self_))) {
            break;
        }
    }
    root_->locker = self_;
    started_ = true;
    held_ = 0;
    root_->caches[self_] = {tick(), 0, 0, own(), getpid(), false};
    std::ranges::fill(entries(own()), Known{});
    if (forked) {
        acquire(at_fork_);
    } else {
        // Nothing that it did before is known, so it may have waited for any of the others.
        const Time now = tick();
        for (size_t other = 0; other < std::min<size_t>(root_->started, most_caches); ++other) {
            observed(static_cast<CacheId>(other), now);
        }
    }
    at_birth_.assign(entries(own()).begin(), entries(own()).end());
}

void Order::before_fork() {
    release(own());
    at_fork_.assign(entries(own()).begin(), entries(own()).end());
}

void Order::end() {
    root_->caches[self_].ended = !holds_mutex();
}

void Order::child_ended(pid_t child) {
    if (Cache* cache = latest_of(child)) {
        if (!cache->ended) {
            cache->forgiven = tick();
        }
        follow(static_cast<CacheId>(cache - root_->caches));
    }
}

void Order::locked(Key mutex, bool owner_died) {
    Object& it = object(mutex);
    if (owner_died && it.held) {
        root_->caches[it.holder].forgiven = tick();
        follow(it.holder);
    }
    if (!it.held || it.holder != self_) {
        ++held_;
    }
    it.holder = self_;
    it.held = true;
    acquire(entries(it.released));
}

void Order::unlocking(Key mutex) {
    Object& it = object(mutex);
    release(it.released);
    // The segment may have been opened with the mutex already held.
    if (it.held && it.holder == self_ && held_ != 0) {
        --held_;
    }
    it.held = false;
    note_settled();
}

void Order::signalling(Key condition) {
    release(object(condition).released);
}

void Order::woken(Key condition) {
    acquire(entries(object(condition).released));
}

void Order::arriving(Key barrier) {
    Object& it = object(barrier);
    release(it.released);
    ++it.arrivals;
    note_settled();
    rounds_[std::this_thread::get_id()] = it.round;
}

// The first to pass closes the round, so that a slow core does not take a fast one's next arrival
// for part of this one.
void Order::passed(Key barrier, unsigned count) {
    Object& it = object(barrier);
    if (it.round == rounds_[std::this_thread::get_id()]) {
        join(it.completed, entries(it.released));
        it.crowded |= it.arrivals != count;
        it.arrivals = 0;
        ++it.round;
    }
    acquire(entries(it.completed));
    if (it.crowded) {
        join(own(), entries(it.released), Certainty::maybe);
    }
}

void Order::gave_up(Key barrier) {
    const uint64_t round = rounds_[std::this_thread::get_id()];
    Object& it = object(barrier);
    it.arrivals -= it.round == round && it.arrivals != 0 ? 1 : 0;
    join(own(), entries(it.released), Certainty::maybe);
}

void Order::sending() {
    release(root_->kernel);
}

void Order::received() {
    join(own(), entries(root_->kernel), Certainty::maybe);
}

void Order::observed(CacheId other, Time time) {
    Time& maybe = grown(own(), other + 1U)[other].maybe;
    maybe = std::max(maybe, time);
}

bool Order::surely_after(CacheId other, Time time) const {
    return other < own().size && entries(own())[other].sure >= time;
}

bool Order::maybe_after(CacheId other, Time time) const {
    return other < own().size && entries(own())[other].maybe >= time;
}

bool Order::acquired_since(Time time) const {
    const auto last = acquired_.find(std::this_thread::get_id());
    return last != acquired_.end() && last->second > time;
}

bool Order::born_after(CacheId other, Time time) const {
    return other < at_birth_.size() && at_birth_[other].maybe >= time;
}

bool Order::crashed(CacheId cache) const {
    // In this order, as a process says that it has ended while it still runs.
    return !is_running(pid(cache)) && !root_->caches[cache].ended;
}

std::span<Order::Known> Order::entries(const Clock& clock) const {
    return {&shadow_.at<Known>(clock.entries), clock.size};
}

std::span<Order::Known> Order::grown(Clock& clock, size_t size) {
    if (size > clock.size) {
        size = std::bit_ceil(size);
        const Place larger = shadow_.allocate(size * sizeof(Known));
        std::ranges::copy(entries(clock), &shadow_.at<Known>(larger));
        // In this order, a death between the two leaves a sound clock.
        __atomic_store_n(&clock.entries, larger, __ATOMIC_RELEASE);
        __atomic_store_n(&clock.size, static_cast<uint32_t>(size), __ATOMIC_RELEASE);
    }
    return entries(clock);
}

void Order::join(Clock& into, std::span<const Known> from, Certainty certainty) {
    const std::span<Known> known = grown(into, from.size());
    for (size_t cache = 0; cache < from.size(); ++cache) {
        known[cache].maybe = std::max(known[cache].maybe, from[cache].maybe);
        if (certainty == Certainty::sure) {
            known[cache].sure = std::max(known[cache].sure, from[cache].sure);
        }
    }
}

void Order::note_settled() {
    if (!holds_mutex()) {
        root_->caches[self_].settled = tick();
    }
}

void Order::acquire(std::span<const Known> from) {
    acquired_[std::this_thread::get_id()] = tick();
    join(own(), from);
}

void Order::release(Clock& into) {
    const Time now = tick();
    grown(own(), self_ + 1U)[self_] = {now, now};
    join(into, entries(own()));
}

// Puts all that another cache has done so far before this one's next event.
void Order::follow(CacheId other) {
    const Time now = tick();
    acquire(entries(root_->caches[other].clock));
    grown(own(), other + 1U)[other] = {now, now};
}

Order::Cache* Order::latest_of(pid_t process) const {
    Cache* latest = nullptr;
    for (Cache& cache : std::span(root_->caches, std::min<size_t>(root_->started, most_caches))) {
        if (cache.pid == process && (latest == nullptr || cache.born > latest->born)) {
            latest = &cache;
        }
    }
    return latest;
}

}  // namespace xmp::check
