// The C entry points of the barrier.
#include "dispatch.hpp"
#include "linux/cores/process.hpp"
#include "linux/segment/barrier_ids.hpp"

using namespace xmp;
using namespace xmp::os;

namespace {

template <class Barrier>
int explained(int result, Barrier it, LocalCore& core, const xmp_barrier* barrier) {
    const auto say = [&](const char* sentence, int pid = 0) {
        return explain(result, sentence, core, barrier, Kind::barrier, pid);
    };
    switch (result) {
        case ETIMEDOUT:
            return say("the time ran out before all threads reached @");
        case EOWNERDEAD:
            return say("a member died# and broke @; reset it to go on",
                       core.segment->cores.pid_of(it.dead_member()));
        case EBUSY:
            return say("a living thread still waits at @");
        case EPERM:
            return say("this thread has not joined @");
        case ENOSPC:
            return say(
                "the segment has no room for another member of @; leave some barriers, or "
                "create it with a larger max_cores");
        default:
            return result;
    }
}

core::BarrierState* state_of(const xmp_barrier* barrier) {
    return reinterpret_cast<core::BarrierState*>(const_cast<xmp_barrier*>(barrier));
}

template <class Operation>
int with_barrier(const xmp_barrier* barrier, Id id, Operation operation) {
    return with<core::Barrier>(state_of(barrier), Kind::barrier, id, [=](auto it, LocalCore& core) {
        return explained(operation(it, core), it, core, barrier);
    });
}

int arrive(xmp_barrier* barrier, uint64_t ns, const void* caller) {
    return with_barrier(barrier, Id::required, [=](auto it, LocalCore&) {
        tell(&Observer::releasing, Release::arrival, barrier, caller);
        const int result = it.wait(ns);
        tell(&Observer::acquired,
             result <= 0           ? Acquire::passage
             : result == ETIMEDOUT ? Acquire::no_passage
                                   : Acquire::broken_passage,
             barrier);
        return result;
    });
}

}  // namespace

int xmp_barrier_wait(xmp_barrier* barrier) {
    return arrive(barrier, XMP_FOREVER, XMP_CALLER);
}

int xmp_barrier_wait_for(xmp_barrier* barrier, uint64_t ns) {
    return arrive(barrier, ns, XMP_CALLER);
}

int xmp_barrier_join(xmp_barrier* barrier) {
    return with_barrier(barrier, Id::required, [=](auto it, LocalCore& core) {
        if (!std::exchange(core.has_joined, true)) {
            const Locked locked;
            process().watch_exit(process().entry_of(core.segment.get()).joined);
        }
        core.segment->cores.doubt_all();
        return on_backend(core, [&](auto memory, auto platform) {
            BarrierIds ids(*core.segment, memory, platform);
            ids.note_location(state_of(barrier));
            if (it.join() == 0) {
                return 0;
            }
            ids.reclaim();
            return it.join();
        });
    });
}

int xmp_barrier_leave(xmp_barrier* barrier) {
    return with_barrier(barrier, Id::required, [](auto it, LocalCore&) { return it.leave(); });
}

int xmp_barrier_reset(xmp_barrier* barrier) {
    return with_barrier(barrier, Id::optional, [](auto it, LocalCore& core) {
        core.segment->cores.doubt_all();
        it.reset();
        return 0;
    });
}

int xmp_barrier_destroy(xmp_barrier* barrier) {
    return with_barrier(barrier, Id::optional, [](auto it, LocalCore&) { return it.destroy(); });
}

int xmp_barrier_broken_by(const xmp_barrier* barrier) {
    int id = -1;
    with_barrier(barrier, Id::optional, [&](auto it, LocalCore& core) {
        core.segment->cores.doubt_all();
        if (const Identity dead = it.dead_member(); dead != 0) {
            id = static_cast<int>(core.segment->cores.id_of(dead));
        }
        return 0;
    });
    return id;
}
