// The C entry points of the queue.
#include "entry.hpp"

using namespace xmp;
using namespace xmp::os;

namespace {

using QueueType = ObjectType<Kind::queue, core::QueueState, core::Queue>;

struct SendingEnd : QueueType {
    static constexpr const char* sentence(Outcome /*outcome*/) {
        return "the time ran out while @ was full";
    }
};

struct ReceivingEnd : QueueType {
    static constexpr const char* sentence(Outcome outcome) {
        switch (outcome.code) {
            case ETIMEDOUT:
                return "the time ran out while @ was empty";
            case EPERM:
                return "this thread has not claimed that message of @";
            default:
                return "a thread died# with this message of @ claimed, so its work may be partly "
                       "done";
        }
    }
};

// As enter(), for a queue whose shape is sound.
template <class End, class Full>
int enter_queue(xmp_queue* queue, const Full& full) {
    return enter<End>(queue, [&full, queue](auto it, LocalCore& core) -> Outcome {
        const bool sound = it.is_sound() && core.segment->has_room_for(queue, it.extent());
        return sound ? full(it, core) : EBADMSG;
    });
}

// ThreadSanitizer would see the copies into and out of the cells, but not what orders them.
template <class Call>
int unseen(Call call) {
    sanitizer::look_away();
    const int result = call();
    sanitizer::look_again();
    return result;
}

void note_use(LocalCore& core, const core::MutexState& end) {
    ++core.pace.others;
    core.habits.peers.streaming = std::exchange(core.habits.peers.last_stream, &end) == &end;
}

int send(xmp_queue* queue, const void* message, size_t size, uint64_t ns, const void* caller) {
    return enter_queue<SendingEnd>(queue, [=](auto it, LocalCore& core) {
        if (size != 0) {
            require_pointer(message, "the message");
        }
        if (size > it.message_size()) {
            fail(EMSGSIZE, "the message has %zu bytes, but the queue takes at most %u", size,
                 it.message_size());
        }
        note_use(core, state_of<QueueType>(queue)->senders);
        tell(&Observer::releasing, Release::handover, queue, caller);
        return unseen([&] { return it.send(message, size, ns); });
    });
}

// `take(queue, delivery)` receives or claims.
template <class Take>
int deliver(xmp_queue* queue, size_t* size, Take take) {
    return enter_queue<ReceivingEnd>(queue, [=](auto it, LocalCore& core) -> Outcome {
        core::Delivery delivery;
        note_use(core, state_of<QueueType>(queue)->receivers);
        const int result = unseen([&] { return take(it, delivery); });
        if (!is_taken(result) && result != EMSGSIZE) {
            return result;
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
        return {result, core.segment->cores.pid_of(delivery.dead_claimer)};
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
        *message = is_taken(result) ? delivery.message : nullptr;
        return result;
    });
}

int xmp_queue_done(xmp_queue* queue, const void* message) {
    return enter_queue<ReceivingEnd>(queue, [=](auto it, LocalCore&) { return it.done(message); });
}
