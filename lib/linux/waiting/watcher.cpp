#include "watcher.hpp"

#include <csignal>
#include <map>

#include "linux/cores/process.hpp"
#include "linux/system/error.hpp"

namespace xmp::os {
namespace {

using backend::Native;
using Watchers = std::map<const xmp_watch*, std::unique_ptr<Watcher>>;

// Null until the first watch, and never destroyed. The process must be locked to use the map.
std::atomic<Watchers*> all{nullptr};

template <class Action>
void for_each_watcher(Action act) {
    if (all != nullptr) {
        const Locked locked;
        for (const auto& [handle, watcher] : *all) {
            act(*watcher);
        }
    }
}

// After the handlers of fork.cpp, which unlock the process.
[[gnu::constructor(102)]] void renew_after_forks() {
    pthread_atfork(nullptr, nullptr, Watcher::renew_all);
}

// No thread may outlive the code of a plug-in that contains the library.
[[gnu::destructor(102)]] void stop_at_unload() {
    Watcher::stop_all();
}

}  // namespace

Watcher::Watcher(const LocalCore& core, void* object, Look look)
    : object_(const_cast<Word*>(for_kernel(core, static_cast<Word*>(object)))), look_(look) {
    guest_.segment = core.segment;
}

Watcher* Watcher::open(const LocalCore& core, void* object, Look look) {
    Watcher* made = nullptr;
    {
        const Locked locked;
        if (all == nullptr) {
            all = new Watchers;
        }
        std::unique_ptr<Watcher> owner(made = new Watcher(core, object, look));
        for (const auto& [handle, other] : *all) {
            other->event_.make_way_for(made->event_);
        }
        all.load()->emplace(made, std::move(owner));
    }
    try {
        made->arm();
    } catch (...) {
        close(made);
        throw;
    }
    return made;
}

void Watcher::close(const xmp_watch* handle) {
    const Locked locked;
    if (all == nullptr || !all.load()->contains(handle)) {
        fail(EINVAL, "the watch is not one that this process has open");
    }
    all.load()->at(handle)->stop();
    all.load()->erase(handle);
}

void Watcher::end_orphans() {
    for_each_watcher([](Watcher& it) {
        const OpenSegment* segment = it.guest_.segment.get();
        if (process().find([&](const OpenSegment& open) { return &open == segment; }) == nullptr) {
            it.stop();
            it.guest_.segment.reset();
            if (it.renew()) {
                it.event_.raise();
            }
        }
    });
}

void Watcher::stop_all() {
    for_each_watcher([](Watcher& it) { it.stop(); });
}

void Watcher::renew_all() {
    for_each_watcher([](Watcher& it) { it.renew(); });
}

// Makes sure that the event is not a parent's. The process must be locked, as for the next two.
bool Watcher::renew() {
    if (event_of_ != incarnation() && event_.renew()) {
        event_of_ = incarnation();
    }
    return event_of_ == incarnation();
}

void Watcher::start() {
    if (!guest_.segment) {
        fail(EINVAL, "the watch's segment has been closed");
    }
    if (!renew()) {
        fail(EBADF, "the watch's descriptor was closed, or could not be replaced after a fork");
    }
    post(state_, idle);
    sigset_t every;
    sigset_t before;
    sigfillset(&every);
    pthread_sigmask(SIG_SETMASK, &every, &before);
    const auto body = [](void* self) -> void* {
        static_cast<Watcher*>(self)->run();
        return nullptr;
    };
    const int error = pthread_create(&thread_, nullptr, body, this);
    pthread_sigmask(SIG_SETMASK, &before, nullptr);
    if (error != 0) {
        fail_system(error, "cannot start a thread for the watch");
    }
    pthread_setname_np(thread_, "xmp-watch");
    thread_of_ = incarnation();
}

void Watcher::stop() {
    if (thread_of_.exchange(0) == incarnation()) {
        post(state_, stopping);
        futex::wake(&state_, 1);
        if (!futex::heeds_many()) {
            futex::wake(asleep_on_, futex::everyone);
        }
        pthread_join(thread_, nullptr);
    }
}

void Watcher::arm() {
    const Locked locked;  // against a close of the segment
    if (thread_of_ != incarnation()) {
        start();
    }
    if (!event_.clear()) {
        fail(EBADF, "the watch's descriptor has been closed");
    }
    const LocalCore* own = threads::own_core_in(*guest_.segment);
    caller_ = own != nullptr ? own->identity : 0;
    if (look_(object_, guest_, caller_) == nullptr) {
        event_.raise();
    } else if (Native::cas(&state_, idle, armed)) {
        futex::wake(&state_, 1);
    }
}

void Watcher::run() {
    const Quiet quiet;
    // The tally to sleep at; or null, once the event is raised or the watch is not armed.
    const auto look = [&]() -> core::TallyState* {
        core::TallyState* tally = peek(state_) == armed ? look_(object_, guest_, caller_) : nullptr;
        if (tally == nullptr && Native::cas(&state_, armed, idle)) {
            event_.raise();
        }
        return tally;
    };
    while (peek(state_) != stopping) {
        if (core::TallyState* tally = look()) {
            core::Tally(tally, Native{}, Platform(&guest_)).watch(*this, [&] {
                return look() != tally;
            });
        } else {
            const futex::Waiter words[] = {futex::Waiter::on(&state_, idle)};
            futex::sleep(words, now() + 3600 * second);
        }
    }
}

void Watcher::sleep(const Word* word, Word seen) {
    asleep_on_ = word;
    const futex::Waiter words[] = {futex::Waiter::on(word, seen),
                                   futex::Waiter::on(&state_, armed)};
    futex::sleep(words, now() + guest_.segment->time_between_looks);
}

}  // namespace xmp::os
