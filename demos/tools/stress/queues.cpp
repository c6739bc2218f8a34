#include "queues.hpp"

#include <poll.h>

#include <cerrno>
#include <cstring>

namespace stress {
namespace {

void raise_to(Count& count, uint64_t number) {
    for (uint64_t last = count; last < number && !count.compare_exchange_weak(last, number);) {
    }
}

}  // namespace

Queues::Queues(Context& context) : context_(context), facts_(context.oracle.queues()) {
    xmp_segment* segment = context.segment;
    require_success(xmp_segment_queue(segment, "jobs", capacity, sizeof(ShortBlock), &jobs_),
                    "xmp_segment_queue");
    require_success(xmp_segment_queue(segment, "notes", capacity, sizeof(LongBlock), &notes_),
                    "xmp_segment_queue");
}

void Queues::step() {
    const uint64_t roll = context_.below(100);
    if (roll < 30) {
        send_job();
    } else if (roll < 62) {
        claim_job(context_.short_time(), /*may_abandon=*/true);
    } else if (roll < 76) {
        send_note<ShortBlock>();
    } else if (roll < 80) {
        send_note<LongBlock>();
    } else if (roll < 99) {
        receive_note(context_.short_time());
    } else {
        look();
    }
}

void Queues::send_job() {
    context_.facts().doing = "sending a message";
    const uint64_t number = ++facts_.last_message;
    QueueFacts::Job& job = facts_.jobs[number % std::size(facts_.jobs)];
    // The record of a job that is still on its way is not to be overwritten.
    if (job.sent > job.finished) {
        return;
    }
    int result = 0;
    if (context_.one_in(3)) {
        ShortBlock message;
        message.fill(number, context_);
        raise_to(job.offered, number);
        result = xmp_queue_send_for(jobs_, &message, sizeof message, context_.short_time());
    } else {
        result = write_in_place(number, job);
    }
    require_success(result == ETIMEDOUT ? 0 : result, "a call that sends");
    if (result == 0) {
        raise_to(job.sent, number);
    }
}

// ETIMEDOUT if nothing was sent.
int Queues::write_in_place(uint64_t number, QueueFacts::Job& job) {
    void* place = nullptr;
    if (const int result = xmp_queue_reserve(jobs_, &place, context_.short_time()); result != 0) {
        return result;
    }
    auto& message = *static_cast<ShortBlock*>(place);
    message.fill(number, context_);
    context_.dawdle();
    require(message.is_whole() && message.words[0] == number, "two owners: of a reserved place");
    if (context_.one_in(8)) {
        require_success(xmp_queue_abandon(jobs_, place), "xmp_queue_abandon");
        return ETIMEDOUT;
    }
    raise_to(job.offered, number);
    return xmp_queue_commit(jobs_, place, sizeof message);
}

bool Queues::claim_job(uint64_t ns, bool may_abandon) {
    context_.facts().doing = "claiming a message";
    const void* lent = nullptr;
    const int result = xmp_queue_claim(jobs_, &lent, nullptr, ns);
    if (result == ETIMEDOUT) {
        return false;
    }
    const bool told = result == EOWNERDEAD;
    require_success(told ? 0 : result, "xmp_queue_claim");
    const auto& message = *static_cast<const ShortBlock*>(lent);
    const uint64_t number = message.words[0];
    QueueFacts::Job& job = facts_.jobs[number % std::size(facts_.jobs)];
    require(number != 0 && number <= job.offered, "bad data: a message came that was never sent");
    require(job.claimed.exchange(number) != number || told,
            "bad data: a message came twice, with no EOWNERDEAD");
    const bool abandoned = job.abandoned >= number;
    require(!told || abandoned || context_.plan.kill, "false death: of a message's claimer");
    require((xmp_queue_attempts(jobs_, lent) > 1) == told, "wrong result: xmp_queue_attempts");
    context_.dawdle();
    require(message.is_whole() && message.words[0] == number, "bad data: a lent message is torn");
    facts_.recoveries += told && !abandoned ? 1 : 0;
    if (may_abandon && context_.one_in(8)) {
        raise_to(job.abandoned, number);
        require_success(xmp_queue_abandon(jobs_, lent), "xmp_queue_abandon");
        return true;
    }
    raise_to(job.finished, number);
    ++facts_.messages;
    require_success(xmp_queue_done(jobs_, lent), "xmp_queue_done");
    return true;
}

template <class Message>
void Queues::send_note() {
    context_.facts().doing = "sending a message";
    Message message;
    message.fill(++facts_.last_message, context_);
    const int result = xmp_queue_send_for(notes_, &message, sizeof message, context_.short_time());
    require_success(result == ETIMEDOUT ? 0 : result, "xmp_queue_send_for");
}

bool Queues::receive_note(uint64_t ns) {
    context_.facts().doing = "receiving a message";
    LongBlock message;
    size_t size = 0;
    const int result = xmp_queue_receive_for(notes_, &message, sizeof message, &size, ns);
    if (result == ETIMEDOUT) {
        return false;
    }
    // A long message comes back if its receiver dies in the copy.
    const bool is_long = size == sizeof message;
    require_success(result == EOWNERDEAD && is_long && context_.plan.kill ? 0 : result,
                    "xmp_queue_receive_for");
    ShortBlock start;
    std::memcpy(start.words, message.words, sizeof start);
    require(is_long ? message.is_whole() : size == sizeof start && start.is_whole(),
            "bad data: a received message is torn");
    ++facts_.messages;
    return true;
}

// Others' wake-ups must get past a watch, and past its death.
void Queues::look() {
    context_.facts().doing = "watching a queue";
    xmp_queue_info info;
    require_success(xmp_queue_get_info(jobs_, &info, sizeof info), "xmp_queue_get_info");
    require(info.queued + info.claimed + info.reserved <= capacity,
            "wrong result: a queue has more than its capacity");
    xmp_watch* watch = nullptr;
    require_success(
        xmp_queue_watch(jobs_, context_.one_in(2) ? XMP_CAN_RECEIVE : XMP_CAN_SEND, &watch),
        "xmp_queue_watch");
    pollfd wanted{xmp_watch_fd(watch), POLLIN, 0};
    const timespec time{0, static_cast<long>(context_.short_time())};
    ppoll(&wanted, 1, &time, nullptr);
    require_success(xmp_watch_close(watch), "xmp_watch_close");
}

void Queues::audit() {
    while (claim_job(0, /*may_abandon=*/false) || receive_note(0)) {
    }
    for (const QueueFacts::Job& job : facts_.jobs) {
        require(job.sent <= job.finished, "lost: a message whose send had returned");
    }
    for (xmp_queue* queue : {jobs_, notes_}) {
        for (unsigned i = 0; i <= capacity; ++i) {
            require(xmp_queue_send_for(queue, &i, sizeof i, 0) == (i < capacity ? 0 : ETIMEDOUT),
                    "lost: a queue's capacity has changed");
        }
        require_success(xmp_queue_close(queue), "xmp_queue_close");
        for (unsigned i = 0, got = 0; i <= capacity; ++i) {
            const int result = xmp_queue_receive_for(queue, &got, sizeof got, nullptr, 0);
            require(i < capacity ? result == 0 && got == i : result == EPIPE,
                    "two owners: two of a queue's places are one");
        }
    }
}

}  // namespace stress
