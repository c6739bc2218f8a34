// One actor's checked membership of its team's barrier.
#pragma once

#include <vector>

#include "context.hpp"

namespace stress {

class Team {
public:
    static constexpr uint64_t bytes_each = uint64_t{2} * XMP_CACHE_LINE + sizeof(xmp_barrier);

    explicit Team(Context& context);

    void join();
    void leave();
    void arrive(uint64_t ns);
    bool settled() const;

private:
    // A member's round number, on a line of its own.
    struct XMP_LINE_ALIGNED Post {
        uint64_t round;
    };

    Post& post_of(size_t actor) const { return posts_[2 * (actor - begin_) + round_ % 2]; }
    void check_round(bool serial);
    void mend();

    Context& context_;
    size_t begin_;
    size_t end_;
    TeamFacts& facts_;
    xmp_barrier* barrier_ = nullptr;
    Post* posts_ = nullptr;  // two for each member, since it may be one round ahead of its readers
    uint64_t round_ = 1;
};

}  // namespace stress
