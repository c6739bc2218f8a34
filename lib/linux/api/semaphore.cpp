// The C entry points of the semaphore.
#include "entry.hpp"
#include "linux/cores/index.hpp"
#include "linux/waiting/convoy.hpp"

using namespace xmp;
using namespace xmp::os;

namespace {

struct SemaphoreType : ObjectType<Kind::semaphore, SemaphoreState, core::Semaphore> {
    static constexpr const char* sentence(Outcome outcome) {
        switch (outcome.code) {
            case EBUSY:
                return "@ has no permit to spare";
            case ETIMEDOUT:
                return "the time ran out before @ had a permit to spare";
            case EPERM:
                return "this thread holds no permit of @";
            default:
                return "@ has as many permits as it can count";
        }
    }
};

// A signal handler may post a plain semaphore, whatever it has interrupted. So that post takes no
// lock and no memory, and if the thread has no core it makes do with one on its stack.
struct PostType : SemaphoreType {
    template <class Type, Id id, class Quick, class Full>
    [[gnu::noinline]] static int enter_otherwise(const void* object, Quick quick, Full full) {
        const OpenSegment* segment = segment_if_plain(object);
        if (segment == nullptr) {
            return SemaphoreType::enter_otherwise<Type, id>(object, quick, full);
        }
        LocalCore* own = threads::own_core_in(*segment);
        if (own != nullptr && own->identity != 0) {
            put_at_hand(*own, id);
        }
        if (has_fast_paths(*segment) &&
            algorithm_of<Type>(object, backend::Native{}, Platform(own)).post_fast()) {
            return 0;
        }
        // A child that has yet to notice its fork has its parent's cache.
        const bool bypass = segment->cache && (sim::Cache::is_busy_here() || incarnation() == 0);
        LocalCore guest;
        guest.segment = {std::shared_ptr<void>(), segment};
        guest.emulated.cache = bypass ? nullptr : segment->cache.get();
        LocalCore& core = own != nullptr && !bypass ? *own : guest;
        // As a chip does on an interrupt.
        const Word scompare1 = core.emulated.scompare1;
        const int result =
            on_its_backend<Type>(bypass ? in_memory(*segment, object) : object, core, full);
        core.emulated.scompare1 = scompare1;
        return result;
    }

private:
    static const State* in_memory(const Segment& segment, const void* object) {
        const auto* state = static_cast<const State*>(object);
        return segment.caches(state) ? segment.cache->in_memory(state) : state;
    }

    // Null unless it is a plain semaphore of an open segment.
    static const OpenSegment* segment_if_plain(const void* object) {
        const OpenSegment* segment =
            is_aligned(object)
                ? index::find(object, peek(*static_cast<const Word*>(object)) & ~kind_mask)
                : nullptr;
        const State* state = segment != nullptr ? in_memory(*segment, object) : nullptr;
        return state != nullptr && peek(state->tag) == segment->tag(kind) &&
                       peek(state->is_pool) == 0
                   ? segment
                   : nullptr;
    }
};

// A plain semaphore that has been overwritten so as to look like a pool may have no table.
template <class Semaphore>
bool is_cut_short(Semaphore it, const LocalCore& core, const void* semaphore) {
    return it.is_pool() && !core.segment->has_room_for(semaphore, sizeof(SemaphoreState));
}

template <Try trying>
[[gnu::always_inline]] inline int await(xmp_semaphore* semaphore, uint64_t ns) {
    return enter<SemaphoreType>(
        semaphore,
        [=](auto it, LocalCore& core) {
            return ns == 0 && it.is_spent() ? as_asked(trying, ETIMEDOUT)
                                            : count_if(it.wait_fast(), core.others);
        },
        [=](auto it, LocalCore& core) {
            ++core.others;
            const int result = is_cut_short(it, core, semaphore) ? EBADMSG : it.wait(ns);
            if (result == 0) {
                tell(&Observer::acquired, Acquire::handover, semaphore);
            }
            return as_asked(trying, result);
        });
}

}  // namespace

int xmp_semaphore_post(xmp_semaphore* semaphore) {
    return enter<PostType>(
        semaphore, [](auto it, LocalCore&) { return done_if(it.post_fast()); },
        [semaphore, caller = XMP_CALLER](auto it, LocalCore& core) {
            if (is_cut_short(it, core, semaphore)) {
                return EBADMSG;
            }
            if (observer != nullptr && (!it.is_pool() || it.holds_permit())) {
                observer->releasing(Release::handover, semaphore, caller);
            }
            const int result = it.post();
            convoy::step_aside(core, &state_of<SemaphoreType>(semaphore)->permits.label);
            return result;
        });
}

int xmp_semaphore_wait(xmp_semaphore* semaphore) {
    return await<Try::no>(semaphore, core::forever);
}

int xmp_semaphore_trywait(xmp_semaphore* semaphore) {
    return await<Try::only>(semaphore, 0);
}

int xmp_semaphore_wait_for(xmp_semaphore* semaphore, uint64_t ns) {
    return await<Try::no>(semaphore, ns);
}

int xmp_semaphore_value(const xmp_semaphore* semaphore) {
    int value = -1;
    const auto read = [&value](auto it) {
        value = static_cast<int>(it.value());
        return 0;
    };
    enter<SemaphoreType, Id::optional>(
        semaphore, [=](auto it, LocalCore&) { return it.is_pool() ? undecided : read(it); },
        [=](auto it, LocalCore& core) {
            const bool damaged =
                is_cut_short(it, core, semaphore) || (it.is_pool() && !it.is_sound());
            return damaged ? EBADMSG : read(it);
        });
    return value;
}
