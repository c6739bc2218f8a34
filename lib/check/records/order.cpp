#include "order.hpp"

#include <unistd.h>

#include <fstream>
#include <utility>

#include "linux/system/error.hpp"

namespace xmp::check {
namespace {

// The kernel's letter for it, which is X if there is no such process.
char state_of(pid_t process) {
    std::string status;
    std::getline(std::ifstream("/proc/" + std::to_string(process) + "/stat"), status);
    const size_t name_end = status.rfind(") ");
    return name_end != std::string::npos ? status[name_end + 2] : 'X';
}

bool is_running(pid_t process) {
    const char state = state_of(process);
    return state != 'Z' && state != 'X';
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

Time Order::start(bool forked) {
    const Time filled = forked ? at_fork_[self_].sure : tick();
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
    Cache& cache = root_->caches[self_];
    const Place log =
        cache.log != 0 ? cache.log : shadow_.allocate(logged_changes * sizeof(Change));
    cache = {tick(), 0, 0, own(), log, 0, getpid(), false, false};
    std::ranges::fill(entries(own()), Known{});
    if (forked) {
        acquire(at_fork_);
    } else {
        // Nothing that it did before is known, so it may have waited for any of the others.
        const Time now = tick();
        for (size_t other = 0; other < std::min<size_t>(root_->started, most_caches); ++other) {
            learn(static_cast<CacheId>(other), {0, now});
        }
    }
    at_birth_.assign(entries(own()).begin(), entries(own()).end());
    return filled;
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
    if (const Place found = shadow_.find(Shadow::Table::objects, condition)) {
        acquire(entries(shadow_.at<Object>(found).released));
    }
}

void Order::arriving(Key barrier) {
    Object& it = object(barrier);
    release(it.released);
    ++it.arrivals;
    note_settled();
    thread().round = it.round;
}

// The first to pass closes the round, so that a slow core does not take a fast one's next arrival
// for part of this one.
void Order::passed(Key barrier, unsigned count) {
    Object& it = object(barrier);
    if (it.round == thread().round) {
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
    const uint64_t round = thread().round;
    Object& it = object(barrier);
    it.arrivals -= it.round == round && it.arrivals != 0 ? 1 : 0;
    join(own(), entries(it.released), Certainty::maybe);
}

void Order::sending() {
    release(root_->kernel);
}

void Order::received() {
    join(own(), entries(root_->kernel), Certainty::maybe);
    thread().acquired = thread().received = tick();
}

void Order::saw(CacheId other, Time time) {
    const Cache& cache = root_->caches[other];
    std::vector<Known> then(entries(cache.clock).begin(), entries(cache.clock).end());
    for (uint64_t left = cache.changes; left != 0; --left) {
        if (cache.changes - left == logged_changes) {
            // The log does not reach back so far. What remains is the most that it can have known.
            std::ranges::for_each(then, [](Known& known) { known.sure = 0; });
            break;
        }
        const Change& change = (&shadow_.at<Change>(cache.log))[(left - 1) % logged_changes];
        if (change.when < time) {
            break;
        }
        then[change.of] = change.before;
    }
    then.resize(std::max<size_t>(then.size(), other + 1U));
    then[other] = {time, time};
    acquire(then);
}

// Times rise across all of a process's segments, so that its threads can compare them. They leave a
// gap for a release among those threads, which takes no lock and so cannot tick.
Time Order::tick() {
    root_->now = std::max(root_->now, siblings::now.load(std::memory_order_relaxed)) + 2;
    siblings::now.store(root_->now, std::memory_order_relaxed);
    return root_->now;
}

Time Order::storing() {
    root_->caches[self_].has_threads |= siblings::exist();
    return root_->last_store = tick();
}

bool Order::surely_after(CacheId other, Time time) const {
    return other < own().size && entries(own())[other].sure >= time;
}

bool Order::maybe_after(CacheId other, Time time) const {
    return other < own().size && entries(own())[other].maybe >= time;
}

bool Order::acquired_since(Time time) const {
    return thread().acquired > time;
}

bool Order::received_since(Time time) const {
    return thread().received > time;
}

bool Order::born_after(CacheId other, Time time) const {
    return other < at_birth_.size() && at_birth_[other].maybe >= time;
}

bool Order::stopped(CacheId cache) const {
    const char state = state_of(pid(cache));
    return state == 'T' || state == 't';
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
        const Known before = known[cache];
        const Known after{
            std::max(before.sure, certainty == Certainty::sure ? from[cache].sure : 0),
            std::max(before.maybe, from[cache].maybe)};
        if (&into == &own() && (after.sure != before.sure || after.maybe != before.maybe)) {
            log_change(cache, before);
        }
        known[cache] = after;
    }
}

void Order::log_change(size_t of, Known before) {
    Cache& cache = root_->caches[self_];
    (&shadow_.at<Change>(cache.log))[cache.changes % logged_changes] = {tick(), before,
                                                                        static_cast<CacheId>(of)};
    ++cache.changes;
}

void Order::learn(CacheId other, Known known) {
    log_change(other, std::exchange(grown(own(), other + 1U)[other], known));
}

void Order::note_settled() {
    if (!holds_mutex()) {
        root_->caches[self_].settled = tick();
    }
}

void Order::acquire(std::span<const Known> from) {
    thread().acquired = tick();
    join(own(), from);
}

void Order::release(Clock& into) {
    const Time now = storing();
    grown(own(), self_ + 1U)[self_] = {now, now};
    join(into, entries(own()));
}

// Puts all that another cache has done so far before this one's next event.
void Order::follow(CacheId other) {
    const Time now = tick();
    acquire(entries(root_->caches[other].clock));
    learn(other, {now, now});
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
