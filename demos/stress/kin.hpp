// One actor's checked use of a reader-writer lock, a recursive mutex, a pool and two queues.
#pragma once

#include "context.hpp"

namespace stress {

class Kin {
public:
    static constexpr uint64_t bytes = 32ULL * XMP_CACHE_LINE + 2 * sizeof(xmp_rwlock) +
                                      2 * XMP_QUEUE_SIZE(4, 3ULL * XMP_CACHE_LINE);

    // Workers race to create the objects.
    explicit Kin(Context& context);

    void step();

    // For the parent, once the workers have gone: every permit, message and place must be there.
    void audit();

private:
    struct Block;

    void use_rwlock();
    void write_section(bool told);
    void use_recursive_mutex();
    void use_pool();
    void send(xmp_queue* queue);
    bool claim_job(uint64_t ns);
    bool receive_note(uint64_t ns);
    bool is_living(uint64_t token) const;

    Context& context_;
    KinFacts& facts_;
    xmp_rwlock* rwlock_ = nullptr;
    Block* data_ = nullptr;
    xmp_mutex* recursive_ = nullptr;
    xmp_semaphore* pool_ = nullptr;
    xmp_queue* jobs_ = nullptr;   // claimed, so that none may be lost
    xmp_queue* notes_ = nullptr;  // received, so that one may die with its receiver
};

}  // namespace stress
