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

template <class Ring>
bool is_sound(const Ring& ring, const LocalCore& core) {
    return ring.is_sound() && core.segment->has_room_for(ring.state, ring.extent());
}

// As enter(), for a queue whose shape is sound.
template <class End, class Full>
[[gnu::noinline]] int enter_queue(xmp_queue* queue, const Full& full) {
    return enter<End>(queue, [&full](const auto& it, LocalCore& core) -> Outcome {
        return is_sound(it.ring(), core) ? full(it, core) : EBADMSG;
    });
}

// The fast path of such a call. It gives `undecided` if the rest is needed. Its callers are
// flattened, which in gcc does not reach through a function that is `always_inline`.
template <class End, class Quick>
int try_quickly(xmp_queue* queue, Quick quick) {
    LocalCore* core = at_hand(queue, Kind::queue, Id::required);
    if (core == nullptr) [[unlikely]] {
        return undecided;
    }
    const auto it = natively<End>(queue, *core);
    return is_sound(it.ring(), *core) ? explain<End>(quick(it, *core), *core, queue) : undecided;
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
    ++core.others;
    core.habits.peers.streaming = std::exchange(core.habits.peers.last_stream, &end) == &end;
}

// 0 if there is none, and with `make`, if there is no id for it either. Nothing if the time ran
// out.
[[gnu::noinline]] std::optional<Identity> keeper_of(LocalCore& core, bool make, uint64_t ns) {
    const CoreTable& cores = core.segment->cores;
    if (cores.keeper() != 0 || cores.find_keeper(false) != 0 || !make) {
        return cores.keeper();
    }
    return on_backend(core, [&](auto memory, auto platform) {
        return Directory(*core.segment, memory).locked_within(core::brief_lock(ns), platform, [&] {
            const Locked locked;
            return cores.find_keeper(true);
        });
    });
}

// 0 if a long message is to be copied under the mutex. Version 1.1 cannot free the place of a
// sender that dies in a copy. A program that has asked for fewer ids than the default may need
// every one.
Identity keeper_for_copy(LocalCore& core, uint64_t ns) {
    const bool make = core.segment->header.max_cores >= default_max_cores;
    return core.segment->cores.has_version_1_1() ? 0 : keeper_of(core, make, ns).value_or(0);
}

void check_size(size_t size, Word most) {
    if (size > most) {
        fail(EMSGSIZE, "the message has %zu bytes, but the queue takes at most %u", size, most);
    }
}

[[gnu::noinline]] int send_fully(xmp_queue* queue, const void* message, size_t size, uint64_t ns,
                                 const void* caller) {
    return enter_queue<SendingEnd>(queue, [=](const auto& it, LocalCore& core) {
        if (size != 0) {
            require_pointer(message, "the message");
        }
        check_size(size, it.ring().message_size);
        const Identity keeper =
            size > Platform::longest_locked_copy ? keeper_for_copy(core, ns) : 0;
        note_use(core, state_of<QueueType>(queue)->senders);
        tell(&Observer::releasing, Release::handover, queue, caller);
        return unseen([&] { return it.send(message, size, ns, keeper); });
    });
}

[[gnu::flatten]] int send(xmp_queue* queue, const void* message, size_t size, uint64_t ns,
                          const void* caller) {
    const int result = try_quickly<SendingEnd>(queue, [=](const auto& it, LocalCore& core) {
        const bool sent = message != nullptr && it.send_fast(message, size);
        return sent ? (note_use(core, it.ring().state->senders), 0) : undecided;
    });
    return result != undecided ? result : send_fully(queue, message, size, ns, caller);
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

[[gnu::noinline]] int receive_fully(xmp_queue* queue, void* buffer, size_t room, size_t* size,
                                    uint64_t ns) {
    return deliver(queue, size, [=](const auto& it, core::Delivery& delivery) {
        return it.receive(buffer, room, delivery, ns);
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
        const std::optional<Identity> keeper = keeper_of(core, /*make=*/true, ns);
        if (!keeper) {
            return {ETIMEDOUT, "the time ran out while another thread held the directory of @"};
        }
        if (*keeper == 0) {
            return {EAGAIN,
                    "reservations in @ need one core id of its segment, and all are taken; create "
                    "the segment with a larger max_cores"};
        }
        const bool cached = core.segment->caches(queue);
        if (cached) {
            core.reserved_cells.reserve(std::bit_ceil(core.reserved_cells.size() + 1));
        }
        note_use(core, state_of<QueueType>(queue)->senders);
        if (const int result = it.reserve(*message, ns, *keeper); result != 0) {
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

[[gnu::flatten]] int xmp_queue_receive_for(xmp_queue* queue, void* buffer, size_t room,
                                           size_t* size, uint64_t ns) {
    if (buffer == nullptr && room != 0) {
        return report(EINVAL, "the buffer is a null pointer");
    }
    const int result = try_quickly<ReceivingEnd>(queue, [=](const auto& it, LocalCore& core) {
        core::Delivery delivery;
        if (!it.receive_fast(buffer, room, delivery)) {
            return ns == 0 && it.is_surely_empty() ? ETIMEDOUT : undecided;
        }
        note_use(core, it.ring().state->receivers);
        if (size != nullptr) {
            *size = delivery.size;
        }
        return 0;
    });
    return result != undecided ? result : receive_fully(queue, buffer, room, size, ns);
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
