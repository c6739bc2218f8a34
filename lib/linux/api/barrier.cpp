// The C entry points of the barrier.
#include "dispatch.hpp"
#include "linux/segment/barrier_ids.hpp"

using namespace xmp;
using namespace xmp::os;

namespace {

int explained(int result) {
    switch (result) {
        case ETIMEDOUT:
            return report(result, "the time ran out before all cores reached the barrier");
        case EOWNERDEAD:
            return report(result, "a member died and broke the barrier; reset it to go on");
        case EBUSY:
            return report(result, "a living core still waits at the barrier");
        case EPERM:
            return report(result, "this core has not joined the barrier");
        case ENOSPC:
            return report(result,
                          "the segment has no room for another barrier membership; leave some, or "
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
    return catching([&] {
        LocalCore& core = core_of(barrier, Kind::barrier, id);
        return explained(on_backend(core, [&](auto memory, auto platform) {
            return operation(core::Barrier(state_of(barrier), memory, platform), core);
        }));
    });
}

int arrive(xmp_barrier* barrier, uint64_t ns, const void* caller) {
    return with_barrier(barrier, Id::required, [=](auto it, LocalCore&) {
        tell(&Observer::releasing, Release::arrival, barrier, caller);
        const int result = it.wait(ns);
        tell(&Observer::acquired, result <= 0 ? Acquire::passage : Acquire::no_passage, barrier);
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
        core.has_joined = true;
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
