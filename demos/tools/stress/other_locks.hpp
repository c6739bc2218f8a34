// One actor's checked use of a reader-writer lock, a recursive mutex and a pool.
#pragma once

#include "block.hpp"

namespace stress {

class OtherLocks {
public:
    static constexpr uint64_t bytes = 32ULL * XMP_CACHE_LINE + 2 * sizeof(xmp_rwlock);

    // Workers race to create the objects.
    explicit OtherLocks(Context& context);

    void step();

    // For the parent, once the workers have gone: every permit must be there.
    void audit();

private:
    void use_rwlock();
    void write_section(bool told);
    void use_recursive_mutex();
    void use_pool();
    bool is_living(uint64_t token) const;

    Context& context_;
    OtherLockFacts& facts_;
    xmp_rwlock* rwlock_ = nullptr;
    ShortBlock* data_ = nullptr;
    xmp_mutex* recursive_ = nullptr;
    xmp_semaphore* pool_ = nullptr;
};

}  // namespace stress
