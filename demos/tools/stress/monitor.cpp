#include "monitor.hpp"

#include <cerrno>

namespace stress {
namespace {

// Several lines, so that a write-back can be cut short.
constexpr size_t data_words = size_t{3} * XMP_CACHE_LINE / sizeof(uint64_t);

uint64_t word_of(uint64_t version, size_t index) {
    return version * (2 * index + 1);
}

}  // namespace

struct XMP_LINE_ALIGNED Monitor::Data {
    uint64_t words[data_words];
};

struct Monitor::Embedded {
    xmp_mutex mutex;
    xmp_cond cond;
    Data data;
};

uint64_t Monitor::bytes_each() {
    return sizeof(Embedded);
}

Monitor::Embedded* Monitor::embedded(xmp_segment* segment, const Plan& plan) {
    void* block = nullptr;
    require_success(
        xmp_segment_data(segment, "embedded", (plan.objects / 2 + 1) * sizeof(Embedded), &block),
        "xmp_segment_data");
    return static_cast<Embedded*>(block);
}

void Monitor::embed_all(xmp_segment* segment, const Plan& plan) {
    for (Embedded& each : std::span(embedded(segment, plan), plan.objects / 2)) {
        require_success(xmp_mutex_init(&each.mutex, segment), "xmp_mutex_init");
        require_success(xmp_cond_init(&each.cond, segment), "xmp_cond_init");
    }
}

Monitor::Monitor(Context& context, size_t index)
    : context_(context), facts_(context.oracle.monitors[index]) {
    if (index % 2 == 1) {
        Embedded& home = embedded(context.segment, context.plan)[index / 2];
        mutex_ = &home.mutex;
        cond_ = &home.cond;
        data_ = &home.data;
        return;
    }
    const auto name = [&](const char* kind) { return kind + std::to_string(index); };
    void* data = nullptr;
    require_success(xmp_segment_mutex(context.segment, name("mutex.").c_str(), &mutex_),
                    "xmp_segment_mutex");
    require_success(xmp_segment_cond(context.segment, name("cond.").c_str(), &cond_),
                    "xmp_segment_cond");
    require_success(xmp_segment_data(context.segment, name("data.").c_str(), sizeof(Data), &data),
                    "xmp_segment_data");
    data_ = static_cast<Data*>(data);
}

bool Monitor::enter() {
    context_.facts().doing = "locking a mutex";
    switch (context_.below(4)) {
        case 0: {
            const int result = xmp_mutex_trylock(mutex_);
            return result != EBUSY && admit(result);
        }
        case 1: {
            const int result = xmp_mutex_lock_for(mutex_, context_.short_time());
            return result != ETIMEDOUT && admit(result);
        }
        case 2:
            return admit(xmp_mutex_lock_data(mutex_, data_, sizeof *data_));
        default:
            return admit(xmp_mutex_lock(mutex_));
    }
}

// Judges a call that says it has taken the mutex.
bool Monitor::admit(int result) {
    const bool told = result == EOWNERDEAD;
    require_success(told ? 0 : result, "a call that locks");
    require(!told || context_.plan.kill, "false death: EOWNERDEAD, though nobody has died");
    // The verdict comes before the token is replaced, so a kill here leaves the evidence.
    uint64_t last = facts_.inside;
    require(last == 0 || context_.oracle.was_killed(last),
            "two owners: a lock call succeeded while a living core held the mutex");
    require(told || (last == 0 && !facts_.unrepaired),
            "unreported death: an owner died with the mutex, and the next got no EOWNERDEAD");
    require(facts_.inside.compare_exchange_strong(last, context_.token),
            "two owners: two cores took the mutex at once");

    xmp_cache_invalidate(data_, sizeof *data_);
    if (told) {
        return recover();
    }
    const uint64_t version = facts_.version;
    for (size_t i = 0; i < data_words; ++i) {
        require(data_->words[i] == word_of(version, i),
                "bad data: a mutex's data is torn or stale, and no EOWNERDEAD said so");
    }
    return true;
}

bool Monitor::recover() {
    facts_.unrepaired = true;
    if (context_.one_in(8)) {
        leave();  // the next owner must be told again
        return false;
    }
    write(facts_.version);
    xmp_cache_writeback(data_, sizeof *data_);
    facts_.unrepaired = false;
    ++facts_.recoveries;
    require_success(xmp_mutex_consistent(mutex_), "xmp_mutex_consistent");
    return true;
}

void Monitor::step_out() {
    require(facts_.inside.exchange(0) == context_.token,
            "two owners: another core entered a critical section");
}

void Monitor::leave() {
    context_.facts().doing = "unlocking a mutex";
    step_out();
    if (context_.one_in(2)) {
        require_success(xmp_mutex_unlock_data(mutex_, data_, sizeof *data_),
                        "xmp_mutex_unlock_data");
    } else {
        xmp_cache_writeback(data_, sizeof *data_);
        require_success(xmp_mutex_unlock(mutex_), "xmp_mutex_unlock");
    }
}

void Monitor::write(uint64_t version) {
    for (size_t i = 0; i < data_words; ++i) {
        data_->words[i] = word_of(version, i);
        if (i == data_words / 2) {
            context_.dawdle();
        }
    }
}

void Monitor::update() {
    write(facts_.version + 1);
    xmp_cache_writeback(data_, sizeof *data_);
    ++facts_.version;
    notify();
}

void Monitor::notify() {
    require_success(context_.one_in(2) ? xmp_cond_signal(cond_) : xmp_cond_broadcast(cond_),
                    "a signal or a broadcast");
}

bool Monitor::await_update() {
    context_.facts().doing = "waiting on a condition";
    const uint64_t ns = context_.patience();
    const uint64_t seen = data_->words[0];
    do {
        step_out();
        xmp_cache_writeback(data_, sizeof *data_);
        const int result =
            ns == XMP_FOREVER ? xmp_cond_wait(cond_, mutex_) : xmp_cond_wait_for(cond_, mutex_, ns);
        if (!admit(result == ETIMEDOUT && ns != XMP_FOREVER ? 0 : result)) {
            return false;
        }
    } while (ns == XMP_FOREVER && data_->words[0] == seen);
    return true;
}

void Monitor::misuse_as_owner() {
    require(xmp_mutex_owner(mutex_) == xmp_core_id(context_.segment),
            "wrong result: the owner query does not name the owner");
    require(xmp_mutex_trylock(mutex_) == EBUSY, "wrong result: the owner's trylock is not EBUSY");
    require(xmp_mutex_lock(mutex_) == EDEADLK, "wrong result: the owner's lock is not EDEADLK");
    require(xmp_mutex_consistent(mutex_) == EINVAL, "wrong result: a sound mutex took a repair");
}

void Monitor::misuse_as_stranger() {
    require(xmp_mutex_owner(mutex_) != xmp_core_id(context_.segment),
            "wrong result: the owner query names a core that has unlocked");
    require(xmp_mutex_unlock(mutex_) == EPERM, "wrong result: a stranger's unlock is not EPERM");
    require(xmp_cond_wait(cond_, mutex_) == EPERM, "wrong result: a stranger's wait is not EPERM");
    notify();  // which needs no mutex
}

}  // namespace stress
