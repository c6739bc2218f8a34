// The C entry points of the queue.
//
// The observer is told of two kinds of hand-over: a message's, at the queue's address, and a lent
// cell's, at its own.
#include "cache.hpp"
#include "copy_out.hpp"
#include "entry.hpp"
#include "linux/segment/directory.hpp"
#include "linux/segment/settings.hpp"

using namespace xmp;
using namespace xmp::os;

namespace {

using QueueType = ObjectType<Kind::queue, core::QueueState, core::Queue>;

struct SendingEnd : QueueType {
    static constexpr const char* sentence(Outcome outcome) {
        switch (outcome.code) {
            case EPIPE:
                return "@ is closed";
            case EPERM:
                return "this thread has not reserved that place of @";
            default:
                return "the time ran out while @ was full";
        }
    }
};

struct ReceivingEnd : QueueType {
    static constexpr const char* sentence(Outcome outcome) {
        switch (outcome.code) {
            case ETIMEDOUT:
                return "the time ran out while @ was empty";
            case EPIPE:
                return "@ is closed, and has no more messages";
            case EPERM:
                return "this thread has not claimed that message of @";
            default:
                return "a thread died# with this message of @ claimed, or abandoned it, so its "
                       "work may be partly done";
        }
    }
};

// As enter(), for a queue whose shape is sound.
template <class End, class Full>
int enter_queue(xmp_queue* queue, const Full& full) {
    return enter<End>(queue, [&full, queue](const auto& it, LocalCore& core) -> Outcome {
        const auto& ring = it.ring();
        return ring.is_sound() && core.segment->has_room_for(queue, ring.extent()) ? full(it, core)
                                                                                   : EBADMSG;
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

// 0 if there is none, and with `make`, if there is no id for it either.
[[gnu::noinline]] Identity keeper_of(LocalCore& core, bool make) {
    const CoreTable& cores = core.segment->cores;
    if (cores.keeper() != 0 || cores.find_keeper(false) != 0 || !make) {
        return cores.keeper();
    }
    return on_backend(core, [&](auto memory, auto platform) {
        return Directory(*core.segment, memory).locked(platform, [&] {
            const Locked locked;
            return cores.find_keeper(true);
        });
    });
}

void check_size(size_t size, Word most) {
    if (size > most) {
        fail(EMSGSIZE, "the message has %zu bytes, but the queue takes at most %u", size, most);
    }
}

int send(xmp_queue* queue, const void* message, size_t size, uint64_t ns, const void* caller) {
    return enter_queue<SendingEnd>(queue, [=](const auto& it, LocalCore& core) {
        if (size != 0) {
            require_pointer(message, "the message");
        }
        check_size(size, it.ring().message_size);
        // A program that has asked for fewer ids than the default may need every one.
        const Identity keeper =
            size > Platform::longest_locked_copy
                ? keeper_of(core, core.segment->header.max_cores >= default_max_cores)
                : 0;
        note_use(core, state_of<QueueType>(queue)->senders);
        tell(&Observer::releasing, Release::handover, queue, caller);
        return unseen([&] { return it.send(message, size, ns, keeper); });
    });
}

void refetch(const void* cell, size_t size, const void* caller) {
    if (threads::core_by_address(cell) != nullptr) {
        maintain({Upkeep::refetch, cell, size, caller});
    }
}

// The program has finished with a reservation, whose lines the queue now writes back or drops.
void take_back(LocalCore& core, const void* cell, size_t size, const void* caller) {
    std::erase_if(core.reserved_cells, [&](auto reserved) { return reserved.data() == cell; });
    tell(&Observer::writing_back, cell, size, caller);
}

// `take(queue, delivery)` receives or claims.
template <class Take>
int deliver(xmp_queue* queue, size_t* size, Take take) {
    return enter_queue<ReceivingEnd>(queue, [=](const auto& it, LocalCore& core) -> Outcome {
        core::Delivery delivery;
        note_use(core, state_of<QueueType>(queue)->receivers);
        const int result = unseen([&] { return take(it, delivery); });
        if (result == EPIPE) {
            tell(&Observer::acquired, Acquire::handover, queue);
        }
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
        tell(&Observer::acquired, Acquire::handover, delivery.message);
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

int xmp_queue_reserve(xmp_queue* queue, void** message, uint64_t ns) {
    if (message == nullptr) {
        return report(EINVAL, "the place for the result is a null pointer");
    }
    *message = nullptr;
    const void* caller = XMP_CALLER;
    return enter_queue<SendingEnd>(queue, [=](const auto& it, LocalCore& core) -> Outcome {
        const Identity keeper = keeper_of(core, /*make=*/true);
        if (keeper == 0) {
            return {EAGAIN,
                    "reservations in @ need one core id of its segment, and all are taken; create "
                    "the segment with a larger max_cores"};
        }
        const bool cached = core.segment->caches(queue);
        if (cached) {
            core.reserved_cells.reserve(std::bit_ceil(core.reserved_cells.size() + 1));
        }
        note_use(core, state_of<QueueType>(queue)->senders);
        if (const int result = it.reserve(*message, ns, keeper); result != 0) {
            return result;
        }
        if (cached) {
            core.reserved_cells.emplace_back(static_cast<char*>(*message), it.ring().stride());
        }
        // Its last user may have died with it.
        sanitizer::acquire(&threads::endings);
        tell(&Observer::acquired, Acquire::handover, *message);
        refetch(*message, it.ring().stride(), caller);
        return 0;
    });
}

int xmp_queue_commit(xmp_queue* queue, void* message, size_t size) {
    const void* caller = XMP_CALLER;
    return enter_queue<SendingEnd>(queue, [=](const auto& it, LocalCore& core) {
        if (!it.has_reserved(message)) {
            return EPERM;
        }
        check_size(size, it.ring().message_size);
        take_back(core, message, it.ring().stride(), caller);
        tell(&Observer::releasing, Release::handover, message, caller);
        tell(&Observer::releasing, Release::handover, queue, caller);
        return it.commit(message, size);
    });
}

int xmp_queue_receive(xmp_queue* queue, void* buffer, size_t room, size_t* size) {
    return xmp_queue_receive_for(queue, buffer, room, size, core::forever);
}

int xmp_queue_receive_for(xmp_queue* queue, void* buffer, size_t room, size_t* size, uint64_t ns) {
    if (buffer == nullptr && room != 0) {
        return report(EINVAL, "the buffer is a null pointer");
    }
    return deliver(queue, size, [=](const auto& it, core::Delivery& delivery) {
        return it.receive(buffer, room, delivery, ns);
    });
}

int xmp_queue_claim(xmp_queue* queue, const void** message, size_t* size, uint64_t ns) {
    if (message == nullptr) {
        return report(EINVAL, "the place for the result is a null pointer");
    }
    *message = nullptr;
    size_t length = 0;
    const int result = deliver(queue, size, [&](const auto& it, core::Delivery& delivery) {
        const int claimed = it.claim(delivery, ns);
        *message = is_taken(claimed) ? delivery.message : nullptr;
        length = delivery.size;
        return claimed;
    });
    // The queue has done so already, but the checker has yet to hear of it.
    if (observer != nullptr && *message != nullptr) {
        refetch(*message, length, XMP_CALLER);
    }
    return result;
}

int xmp_queue_done(xmp_queue* queue, const void* message) {
    const void* caller = XMP_CALLER;
    return enter_queue<ReceivingEnd>(queue, [=](const auto& it, LocalCore&) {
        if (observer != nullptr && it.attempts(message) != 0) {
            observer->releasing(Release::handover, message, caller);
        }
        return it.done(message);
    });
}

int xmp_queue_abandon(xmp_queue* queue, const void* message) {
    const void* caller = XMP_CALLER;
    return enter_queue<ReceivingEnd>(queue, [=](const auto& it, LocalCore& core) -> Outcome {
        if (it.has_reserved(message)) {
            take_back(core, message, it.ring().stride(), caller);
        } else if (it.attempts(message) == 0) {
            return {EPERM, "this thread has neither claimed nor reserved that message of @"};
        }
        tell(&Observer::releasing, Release::handover, message, caller);
        return it.abandon(message);
    });
}

int xmp_queue_attempts(xmp_queue* queue, const void* message) {
    Word attempts = 0;
    enter_queue<ReceivingEnd>(queue, [&](const auto& it, LocalCore&) {
        attempts = it.attempts(message);
        return attempts != 0 ? 0 : EPERM;
    });
    return attempts != 0 ? static_cast<int>(attempts) : -1;
}

int xmp_queue_close(xmp_queue* queue) {
    const void* caller = XMP_CALLER;
    return enter_queue<SendingEnd>(queue, [=](const auto& it, LocalCore&) {
        tell(&Observer::releasing, Release::handover, queue, caller);
        return it.close();
    });
}

int xmp_queue_get_info(xmp_queue* queue, xmp_queue_info* out, size_t size) {
    return enter_queue<ReceivingEnd>(queue, [=](const auto& it, LocalCore&) {
        require_pointer(out, "the place for the result");
        core::QueueCounts counts{};
        const int result = it.count(counts);
        if (result == 0) {
            copy_out(out, size,
                     {it.ring().capacity, it.ring().message_size, counts.queued, counts.claimed,
                      counts.reserved, counts.closed ? 1U : 0U});
        }
        return result;
    });
}
