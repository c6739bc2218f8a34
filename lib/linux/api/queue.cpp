// The C entry points of the queue.
#include "dispatch.hpp"

using namespace xmp;
using namespace xmp::os;

namespace {

core::QueueState* state_of(xmp_queue* queue) {
    return reinterpret_cast<core::QueueState*>(queue);
}

template <class Operation>
int with_queue(xmp_queue* queue, Operation operation) {
    return with<core::Queue>(state_of(queue), Kind::queue, Id::required, operation);
}

// ThreadSanitizer would see the copies into and out of the cells, but not what orders them.
template <class Call>
int unseen(Call call) {
    sanitizer::look_away();
    const int result = call();
    sanitizer::look_again();
    return result;
}

void note_use(Habits& habits, const core::MutexState& end) {
    ++habits.locks;
    habits.streaming = std::exchange(habits.last_stream, &end) == &end;
}

int send(xmp_queue* queue, const void* message, size_t size, uint64_t ns, const void* caller) {
    return with_queue(queue, [=](auto it, LocalCore& core) {
        if (size != 0) {
            require_pointer(message, "the message");
        }
        if (size > it.message_size()) {
            fail(EMSGSIZE, "the message has %zu bytes, but the queue takes at most %u", size,
                 it.message_size());
        }
        note_use(core.habits, state_of(queue)->senders);
        tell(&Observer::releasing, Release::handover, queue, caller);
        if (unseen([&] { return it.send(message, size, ns); }) != 0) {
            return explain(ETIMEDOUT, "the time ran out while @ was full", core, queue,
                           Kind::queue);
        }
        return 0;
    });
}

// `take(queue, delivery)` receives or claims.
template <class Take>
int deliver(xmp_queue* queue, size_t* size, Take take) {
    return with_queue(queue, [=](auto it, LocalCore& core) {
        core::Delivery delivery;
        note_use(core.habits, state_of(queue)->receivers);
        const int result = unseen([&] { return take(it, delivery); });
        if (result == ETIMEDOUT) {
            return explain(result, "the time ran out while @ was empty", core, queue, Kind::queue);
        }
        if (size != nullptr) {
            *size = delivery.size;
        }
        if (result == EMSGSIZE) {
            fail(result,
                 "the next message has %zu bytes, which is more than the buffer's room; it stays "
                 "queued",
                 delivery.size);
        }
        tell(&Observer::acquired, Acquire::handover, queue);
        if (result == 0) {
            return 0;
        }
        sanitizer::acquire(&threads::endings);
        return explain(
            result, "a thread died# with this message of @ claimed, so its work may be partly done",
            core, queue, Kind::queue, core.segment->cores.pid_of(delivery.dead_claimer));
    });
}

}  // namespace

int xmp_queue_send(xmp_queue* queue, const void* message, size_t size) {
    return send(queue, message, size, core::forever, XMP_CALLER);
}

int xmp_queue_send_for(xmp_queue* queue, const void* message, size_t size, uint64_t ns) {
    return send(queue, message, size, ns, XMP_CALLER);
}

int xmp_queue_receive(xmp_queue* queue, void* buffer, size_t room, size_t* size) {
    return xmp_queue_receive_for(queue, buffer, room, size, core::forever);
}

int xmp_queue_receive_for(xmp_queue* queue, void* buffer, size_t room, size_t* size, uint64_t ns) {
    if (buffer == nullptr && room != 0) {
        return report(EINVAL, "the buffer is a null pointer");
    }
    return deliver(queue, size, [=](auto it, core::Delivery& delivery) {
        return it.receive(buffer, room, delivery, ns);
    });
}

int xmp_queue_claim(xmp_queue* queue, const void** message, size_t* size, uint64_t ns) {
    if (message == nullptr) {
        return report(EINVAL, "the place for the result is a null pointer");
    }
    *message = nullptr;
    return deliver(queue, size, [=](auto it, core::Delivery& delivery) {
        const int result = it.claim(delivery, ns);
        *message = delivery.message;
        return result;
    });
}

int xmp_queue_done(xmp_queue* queue, const void* message) {
    return with_queue(queue, [=](auto it, LocalCore& core) {
        return it.done(message) == 0
                   ? 0
                   : explain(EPERM, "this thread has not claimed that message of @", core, queue,
                             Kind::queue);
    });
}
