// The C entry points of the barrier.
#include "entry.hpp"
#include "linux/segment/barrier_ids.hpp"

using namespace xmp;
using namespace xmp::os;

namespace {

struct BarrierType : ObjectType<Kind::barrier, core::BarrierState, core::Barrier> {
    static constexpr const char* sentence(Outcome outcome) {
        switch (outcome.code) {
            case ETIMEDOUT:
                return "the time ran out before all threads reached @";
            case EOWNERDEAD:
                return "a member died# and broke @; reset it to go on";
            case EBUSY:
                return "a living thread still waits at @";
            case EPERM:
                return "this thread has not joined @";
            default:
                return "the segment has no room for another member of @; leave some barriers, or "
                       "create it with a larger max_cores";
        }
    }
};

int arrive(xmp_barrier* barrier, uint64_t ns, const void* caller) {
    return enter<BarrierType>(barrier, [=](auto it, LocalCore& core) -> Outcome {
        tell(&Observer::releasing, Release::arrival, barrier, caller);
        const int result = it.wait(ns);
        tell(&Observer::acquired,
             result <= 0           ? Acquire::passage
             : result == ETIMEDOUT ? Acquire::no_passage
                                   : Acquire::broken_passage,
             barrier);
        return {result, result == EOWNERDEAD ? core.segment->cores.pid_of(it.dead_member()) : 0};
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
    return enter<BarrierType>(barrier, [=](auto it, LocalCore& core) {
        core.has_joined = true;
        core.segment->cores.doubt_all();
        return on_backend(core, [&](auto memory, auto platform) {
            BarrierIds ids(*core.segment, memory, platform);
            ids.note_location(state_of<BarrierType>(barrier));
            if (it.join() == 0) {
                return 0;
            }
            ids.reclaim();
            return it.join();
        });
    });
}

int xmp_barrier_leave(xmp_barrier* barrier) {
    return enter<BarrierType>(barrier, [](auto it, LocalCore&) { return it.leave(); });
}

int xmp_barrier_reset(xmp_barrier* barrier) {
    return enter<BarrierType, Id::optional>(barrier, [](auto it, LocalCore& core) {
        core.segment->cores.doubt_all();
        it.reset();
        return 0;
    });
}

int xmp_barrier_destroy(xmp_barrier* barrier) {
    return enter<BarrierType, Id::optional>(barrier,
                                            [](auto it, LocalCore&) { return it.destroy(); });
}

int xmp_barrier_broken_by(const xmp_barrier* barrier) {
    int id = -1;
    enter<BarrierType, Id::optional>(barrier, [&](auto it, LocalCore& core) {
        core.segment->cores.doubt_all();
        if (const Identity dead = it.dead_member(); dead != 0) {
            id = static_cast<int>(core.segment->cores.id_of(dead));
        }
        return 0;
    });
    return id;
}
