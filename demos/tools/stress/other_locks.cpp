#include "other_locks.hpp"

#include <cerrno>

namespace stress {
namespace {

constexpr unsigned permits = 3;

}  // namespace

OtherLocks::OtherLocks(Context& context) : context_(context), facts_(context.oracle.other_locks()) {
    xmp_segment* segment = context.segment;
    void* data = nullptr;
    require_success(xmp_segment_rwlock(segment, "rwlock", &rwlock_), "xmp_segment_rwlock");
    require_success(xmp_segment_data(segment, "rwlock.data", sizeof(ShortBlock), &data),
                    "xmp_segment_data");
    require_success(xmp_segment_recursive_mutex(segment, "recursive", &recursive_),
                    "xmp_segment_recursive_mutex");
    require_success(xmp_segment_semaphore(segment, "pool", permits, XMP_SEMAPHORE_UNDO, &pool_),
                    "xmp_segment_semaphore");
    data_ = static_cast<ShortBlock*>(data);
}

void OtherLocks::step() {
    const uint64_t roll = context_.below(6);
    if (roll < 3) {
        use_rwlock();
    } else if (roll < 4) {
        use_recursive_mutex();
    } else {
        use_pool();
    }
}

bool OtherLocks::is_living(uint64_t token) const {
    return token != 0 && !context_.oracle.was_killed(token);
}

void OtherLocks::use_rwlock() {
    context_.facts().doing = "locking a reader-writer lock";
    const bool writes = context_.one_in(3);
    const uint64_t ns = context_.one_in(2) ? XMP_FOREVER : context_.short_time();
    const int result = (writes ? xmp_rwlock_wrlock_for : xmp_rwlock_rdlock_for)(rwlock_, ns);
    if (result == ETIMEDOUT && ns != XMP_FOREVER) {
        return;
    }
    const bool told = result == EOWNERDEAD;
    require_success(told && context_.plan.kill ? 0 : result,
                    "a call that locks for reading or writing");
    require(!is_living(facts_.writer), "two owners: a core got in beside a living writer");
    require(told || facts_.writer == 0,
            "unreported death: a writer died, and the next was not told");
    xmp_cache_invalidate(data_, sizeof *data_);
    require(told || (data_->is_whole() && data_->words[0] == facts_.version),
            "bad data: a reader-writer lock's data is torn or stale");
    if (writes || told) {
        write_section(told);
    } else {
        context_.facts().reading = context_.token;
        require_success(xmp_rwlock_rdlock(rwlock_), "a reader's second lock");
        context_.dawdle();
        require_success(xmp_rwlock_unlock(rwlock_), "xmp_rwlock_unlock");
        require(facts_.writer == 0, "two owners: a writer got in beside a reader");
        context_.facts().reading = 0;
    }
    require_success(xmp_rwlock_unlock(rwlock_), "xmp_rwlock_unlock");
}

void OtherLocks::write_section(bool told) {
    facts_.writer = context_.token;
    for (const ActorFacts& actor : context_.oracle.actors) {
        require(!is_living(actor.reading), "two owners: a writer got in beside a living reader");
    }
    data_->fill(facts_.version + 1, context_);
    xmp_cache_writeback(data_, sizeof *data_);
    ++facts_.version;
    facts_.writer = 0;
    if (told) {
        ++facts_.recoveries;
        require_success(xmp_rwlock_consistent(rwlock_), "xmp_rwlock_consistent");
    }
}

void OtherLocks::use_recursive_mutex() {
    context_.facts().doing = "locking a recursive mutex";
    const int result = xmp_mutex_lock(recursive_);
    const bool told = result == EOWNERDEAD && context_.plan.kill;
    require_success(told ? xmp_mutex_consistent(recursive_) : result, "a recursive mutex's lock");
    require(!is_living(facts_.recursive_owner), "two owners: of a recursive mutex");
    require(told || facts_.recursive_owner == 0, "unreported death: of a recursive mutex's owner");
    facts_.recursive_owner = context_.token;
    require_success(xmp_mutex_trylock(recursive_), "an owner's second lock");
    context_.dawdle();
    require_success(xmp_mutex_unlock(recursive_), "xmp_mutex_unlock");
    facts_.recursive_owner = 0;
    require_success(xmp_mutex_unlock(recursive_), "xmp_mutex_unlock");
    require(xmp_mutex_unlock(recursive_) == EPERM, "wrong result: a recursive mutex is still held");
}

void OtherLocks::use_pool() {
    context_.facts().doing = "waiting for a permit";
    require_success(xmp_semaphore_wait(pool_), "xmp_semaphore_wait");
    // Each holder takes a numbered seat, and with no more holders than permits one is always free.
    // Others move meanwhile, so only two equal readings show that all are taken.
    std::vector<uint64_t> last;
    for (Count* seat = nullptr; seat == nullptr;) {
        const std::vector<uint64_t> seen(std::begin(facts_.seats), std::end(facts_.seats));
        for (size_t i = 0; i < permits && seat == nullptr; ++i) {
            uint64_t old = seen[i];
            const uint64_t own = ++facts_.sittings << 32 | context_.token;
            if (!is_living(old & UINT32_MAX) && facts_.seats[i].compare_exchange_strong(old, own)) {
                seat = &facts_.seats[i];
            }
        }
        if (seat != nullptr) {
            context_.dawdle();
            *seat = ++facts_.sittings << 32;
        }
        require(seat != nullptr || seen != last,
                "two owners: a pool has more holders than permits");
        last = seen;
    }
    require_success(xmp_semaphore_post(pool_), "xmp_semaphore_post");
    require(xmp_semaphore_post(pool_) == EPERM, "wrong result: a core posted a permit twice");
}

void OtherLocks::audit() {
    for (unsigned i = 0; i <= permits; ++i) {
        require(xmp_semaphore_trywait(pool_) == (i < permits ? 0 : EBUSY),
                "lost: a pool's permits have changed in number");
    }
}

}  // namespace stress
