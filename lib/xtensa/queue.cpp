// The C entry points of the queue.
#include "core/queue.hpp"

#include "objects.hpp"
#include "platform.hpp"

namespace {

using namespace xmp;
using namespace xmp::firmware;
using core::QueueState;
using Queue = core::Queue<Memory, Platform>;

constexpr Word tag = 0x51504D58;  // "XMPQ"

// Where nobody dies, it needs only its flag.
constexpr Identity keeper = core::Loan::reserving;

int sized(int result, const core::Delivery& delivery, size_t* size) {
    if (delivery.message != nullptr && size != nullptr) {
        *size = delivery.size;
    }
    return result;
}

template <class Operation>
int with_queue(xmp_queue* queue, Operation operation) {
    auto* state = initialised<QueueState>(queue, tag);
    if (state == nullptr) {
        return EINVAL;
    }
    Queue it(state, {}, {});
    return it.ring().is_sound() ? operation(it) : EBADMSG;
}

}  // namespace

int xmp_queue_init(xmp_queue* queue, xmp_segment* segment, unsigned capacity, size_t message_size) {
    auto* state = place<QueueState>(queue);
    if (state == nullptr || segment != nullptr || capacity == 0 || message_size == 0) {
        return EINVAL;
    }
    if (capacity > XMP_QUEUE_CAPACITY_MAX || message_size > XMP_QUEUE_MESSAGE_MAX) {
        return ERANGE;
    }
    Queue::init(state, {}, tag, capacity, message_size);
    return 0;
}

int xmp_queue_send(xmp_queue* queue, const void* message, size_t size) {
    return xmp_queue_send_for(queue, message, size, XMP_FOREVER);
}

int xmp_queue_send_for(xmp_queue* queue, const void* message, size_t size, uint64_t ns) {
    if (message == nullptr && size != 0) {
        return EINVAL;
    }
    return with_queue(queue, [=](Queue& it) { return it.send(message, size, ns, keeper); });
}

int xmp_queue_reserve(xmp_queue* queue, void** message, uint64_t ns) {
    if (message == nullptr) {
        return EINVAL;
    }
    *message = nullptr;
    return with_queue(queue, [=](Queue& it) { return it.reserve(*message, ns, keeper); });
}

int xmp_queue_commit(xmp_queue* queue, void* message, size_t size) {
    return with_queue(queue, [=](Queue& it) { return it.commit(message, size); });
}

int xmp_queue_receive(xmp_queue* queue, void* buffer, size_t room, size_t* size) {
    return xmp_queue_receive_for(queue, buffer, room, size, XMP_FOREVER);
}

int xmp_queue_receive_for(xmp_queue* queue, void* buffer, size_t room, size_t* size, uint64_t ns) {
    if (buffer == nullptr && room != 0) {
        return EINVAL;
    }
    return with_queue(queue, [=](Queue& it) {
        core::Delivery delivery;
        return sized(it.receive(buffer, room, delivery, ns), delivery, size);
    });
}

int xmp_queue_claim(xmp_queue* queue, const void** message, size_t* size, uint64_t ns) {
    if (message == nullptr) {
        return EINVAL;
    }
    return with_queue(queue, [=](Queue& it) {
        core::Delivery delivery;
        const int result = it.claim(delivery, ns);
        *message = result == 0 || result == EOWNERDEAD ? delivery.message : nullptr;
        return sized(result, delivery, size);
    });
}

int xmp_queue_done(xmp_queue* queue, const void* message) {
    return with_queue(queue, [=](Queue& it) { return it.done(message); });
}

int xmp_queue_abandon(xmp_queue* queue, const void* message) {
    return with_queue(queue, [=](Queue& it) { return it.abandon(message); });
}

int xmp_queue_attempts(xmp_queue* queue, const void* message) {
    Word attempts = 0;
    with_queue(queue, [&](Queue& it) {
        attempts = it.attempts(message);
        return 0;
    });
    return attempts != 0 ? static_cast<int>(attempts) : -1;
}

int xmp_queue_close(xmp_queue* queue) {
    return with_queue(queue, [](Queue& it) { return it.close(); });
}

int xmp_queue_get_info(xmp_queue* queue, xmp_queue_info* out, size_t size) {
    if (out == nullptr) {
        return EINVAL;
    }
    return with_queue(queue, [=](Queue& it) {
        core::QueueCounts counts;  // NOLINT(*-member-init): zeroing it would need memset()
        const int result = it.count(counts);
        if (result == 0) {
            const xmp_queue_info info{it.ring().capacity, it.ring().message_size, counts.queued,
                                      counts.claimed,     counts.reserved,        counts.closed};
            // Volatile, so that the loop does not become a call.
            auto* bytes = reinterpret_cast<volatile char*>(out);
            for (size_t i = 0; i < size; ++i) {
                // NOLINTNEXTLINE(clang-analyzer-core.uninitialized.Assign): `info` has no padding
                bytes[i] = i < sizeof info ? reinterpret_cast<const char*>(&info)[i] : '\0';
            }
        }
        return result;
    });
}
