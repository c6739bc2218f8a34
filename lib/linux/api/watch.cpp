// The C entry points of watches.
#include "dispatch.hpp"
#include "linux/waiting/watcher.hpp"

using namespace xmp;
using namespace xmp::os;

namespace {

// A call on a damaged object fails at once, so for these it does not have to wait.

template <unsigned event>
core::TallyState* look_at_queue(void* object, LocalCore& guest, Identity caller) {
    const core::Queue it(static_cast<core::QueueState*>(object), backend::Native{},
                         Platform(&guest));
    if (!it.ring().is_sound() || !guest.segment->has_room_on_host(object, it.ring().extent())) {
        return nullptr;
    }
    return event == XMP_CAN_SEND ? it.where_senders_wait() : it.where_receivers_wait(caller);
}

core::TallyState* look_at_semaphore(void* object, LocalCore& guest, Identity caller) {
    core::Semaphore<backend::Native, Platform> it(static_cast<SemaphoreState*>(object), {},
                                                  Platform(&guest));
    if (it.is_pool() &&
        (!guest.segment->has_room_on_host(object, sizeof(SemaphoreState)) || !it.is_sound())) {
        return nullptr;
    }
    return it.where_takers_wait(caller);
}

int watch(void* object, Kind kind, Watcher::Look look, xmp_watch** out) {
    return catching([&] {
        require_pointer(out, "the place for the result");
        *out = nullptr;
        if (look == nullptr) {
            fail(EINVAL, "the event must be either XMP_CAN_RECEIVE or XMP_CAN_SEND");
        }
        *out = Watcher::open(find_core_of(object, kind, Id::optional), object, look);
        return 0;
    });
}

}  // namespace

int xmp_queue_watch(xmp_queue* queue, unsigned event, xmp_watch** out) {
    const Watcher::Look look = event == XMP_CAN_RECEIVE ? look_at_queue<XMP_CAN_RECEIVE>
                               : event == XMP_CAN_SEND  ? look_at_queue<XMP_CAN_SEND>
                                                        : nullptr;
    return watch(queue, Kind::queue, look, out);
}

int xmp_semaphore_watch(xmp_semaphore* semaphore, xmp_watch** out) {
    return watch(semaphore, Kind::semaphore, look_at_semaphore, out);
}

int xmp_watch_fd(const xmp_watch* watch) {
    if (watch == nullptr) {
        report(EINVAL, "the watch is a null pointer");
        return -1;
    }
    return static_cast<const Watcher*>(watch)->descriptor();
}

int xmp_watch_arm(xmp_watch* watch) {
    return catching([&] {
        require_pointer(watch, "the watch");
        static_cast<Watcher*>(watch)->arm();
        return 0;
    });
}

int xmp_watch_close(xmp_watch* watch) {
    return catching([&] {
        require_pointer(watch, "the watch");
        Watcher::close(watch);
        return 0;
    });
}
