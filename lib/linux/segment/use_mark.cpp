#include "use_mark.hpp"

#include <sys/file.h>

#include "linux/system/entropy.hpp"
#include "linux/system/error.hpp"
#include "linux/system/file_system.hpp"

namespace xmp::os {
namespace {

// The kernel can wait for a lock only with no time limit, so this polls.
template <class Predicate>
void await_unlocking(const std::string& what, Predicate is_free) {
    for (const uint64_t deadline = now() + second; !is_free(); usleep(1000)) {
        if (now() > deadline) {
            fail(EBUSY,
                 "a program has a lockf(), fcntl() or flock() lock of its own on %s; put that lock "
                 "on another file",
                 what.c_str());
        }
    }
}

// An opener, a remover or a tool may hold the flock() alone for a moment.
void share(int holder, const std::string& what) {
    await_unlocking(what, [&] {
        const bool marked = flock(holder, LOCK_SH | LOCK_NB) == 0;
        if (!marked && errno != EWOULDBLOCK) {
            fail_system(errno, "cannot mark " + what + " as in use");
        }
        return marked;
    });
}

}  // namespace

void await_own_locks(int file, const std::string& what) {
    await_unlocking(what, [=] {
        // The first does not see this description's locks, nor the second this process's.
        const struct flock one = on_byte(file, F_OFD_GETLK, F_WRLCK, 0);
        const struct flock two = on_byte(file, F_GETLK, F_WRLCK, 0);
        return one.l_type < 0 || (!is_foreign(one) && !is_foreign(two) && one.l_type == two.l_type);
    });
}

UseMark::UseMark(const KeptDescriptor& kept, bool shared, std::string what)
    : kept_(kept),
      shared_(shared),
      what_(std::move(what)),
      mappings_keep_locks_(file_system_of(kept.get()) != FileSystem::stacked) {}

void UseMark::lock() {
    do {
        await_own_locks(kept_.get(), what_);
        lock_.emplace(kept_.get(), 0, ByteLock::wait,
                      shared_ ? ByteLock::process : ByteLock::description);
    } while (lock_->error() == EBUSY);
    if (lock_->error() != 0) {
        fail_system(lock_->error(), "cannot lock " + what_);
    }
    if (shared_) {
        return;  // it may hold the marks of other processes
    }
    // A stacked file system could pass this trial by chance, while a thread that spawns a program
    // has a copy of the descriptor. So it is not tried.
    if (Descriptor trial = mappings_keep_locks_ ? kept_.reopen(O_RDONLY) : Descriptor()) {
        mappings_keep_locks_ = !!Pin::with_lock(std::move(trial), far_byte(random_bits()), kept_);
    }
    // The kept description will be mapped, and may stay so after the segment is closed.
    own_ = kept_.reopen(O_RDONLY);
    saw_none_ = flock(own_ ? own_.get() : kept_.get(), LOCK_EX | LOCK_NB) == 0;
}

void UseMark::set() {
    share(own_ ? own_.get() : kept_.get(), what_);
    if (own_ && !mappings_keep_locks_) {
        unpinned_.emplace(std::move(own_), kept_.file(), kept_.path(), /*shared=*/false);
    } else if (own_) {
        pinned_ = Pin(own_.get(), /*inherited=*/true);
        if (!pinned_) {
            fail_system(errno, "cannot map " + what_);
        }
    }
    lock_.reset();
    own_ = Descriptor();
}

void UseMark::renew() const {
    // The program may close it again at any moment, so no failure is one of the caller's.
    try {
        if (unpinned_) {
            share(unpinned_->get(), what_);
        }
    } catch (const Failure&) {
    }
}

void UseMark::clear() {
    pinned_ = {};
    unpinned_.reset();
}

bool UseMark::is_any_on(int file) {
    // This keeps openers and removers from taking the probe for a user.
    if (on_byte(file, F_OFD_SETLK, F_RDLCK, 0).l_type < 0 || flock(file, LOCK_EX | LOCK_NB) != 0) {
        return true;
    }
    flock(file, LOCK_UN);
    return false;
}

}  // namespace xmp::os
