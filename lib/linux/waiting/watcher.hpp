// A watch: a thread that sleeps at a tally as a waiter would, and raises an event in place of
// taking anything. So no sender has to know of it, whatever its version or its namespaces.
#pragma once

#include <pthread.h>

#include "linux/system/event.hpp"
#include "platform.hpp"

struct xmp_watch {};

namespace xmp::os {

class Watcher : public xmp_watch {
public:
    // Gives null if a call of `caller` would not have to wait, and otherwise the tally at which it
    // would. The object is in system memory, past any simulated cache.
    using Look = core::TallyState* (*)(void* object, LocalCore& guest, Identity caller);

    // Makes one that is armed.
    static Watcher* open(const LocalCore& core, void* object, Look look);
    static void close(const xmp_watch* handle);

    // Ends the watches of segments that the process no longer has open.
    static void end_orphans();

    // Ends all threads. They start again when they are next armed.
    static void stop_all();
    static void renew_all();

    int descriptor() const { return event_.descriptor(); }
    void arm();

    // The WAIT of Tally::watch().
    void sleep(const Word* word, Word seen);

private:
    enum State : Word { idle, armed, stopping };

    Watcher(const LocalCore& core, void* object, Look look);
    void start();
    void stop();
    void run();
    bool renew();

    LocalCore guest_;  // it has no id, and once the segment is closed, no segment
    void* object_;
    Look look_;
    Event event_;
    uint64_t event_of_ = incarnation();
    std::atomic<uint64_t> thread_of_{0};  // the incarnation in which `thread_` runs, or 0
    pthread_t thread_{};
    Word state_ = idle;
    std::atomic<Identity> caller_{0};
    std::atomic<const Word*> asleep_on_{nullptr};
};

}  // namespace xmp::os
