// One actor's checked use of two queues.
#pragma once

#include "block.hpp"

namespace stress {

class Queues {
public:
    static constexpr unsigned capacity = 4;
    static constexpr uint64_t bytes =
        XMP_QUEUE_SIZE(capacity, sizeof(ShortBlock)) + XMP_QUEUE_SIZE(capacity, sizeof(LongBlock));

    // Workers race to create the objects.
    explicit Queues(Context& context);

    void step();

    // For the parent, once the workers have gone: every message and place must be there.
    void audit();

private:
    void send_job();
    int write_in_place(uint64_t number, QueueFacts::Job& job);
    bool claim_job(uint64_t ns, bool may_abandon);
    template <class Message>
    void send_note();
    bool receive_note(uint64_t ns);
    void look();

    Context& context_;
    QueueFacts& facts_;
    xmp_queue* jobs_ = nullptr;   // claimed, so that none may be lost
    xmp_queue* notes_ = nullptr;  // received, so that one may die with its receiver
};

}  // namespace stress
