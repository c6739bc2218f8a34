#include "team.hpp"

#include <cerrno>

namespace stress {

Team::Team(Context& context)
    : context_(context),
      begin_(context.plan.team_begin(context.plan.team_of(context.actor))),
      end_(context.plan.team_end(context.plan.team_of(context.actor))),
      facts_(context.oracle.teams[context.plan.team_of(context.actor)]) {
    const auto name = [&](const char* kind) { return kind + std::to_string(begin_); };
    const auto size = static_cast<unsigned>(end_ - begin_);
    void* posts = nullptr;
    require_success(xmp_segment_barrier(context.segment, name("barrier.").c_str(), size, &barrier_),
                    "xmp_segment_barrier");
    require_success(
        xmp_segment_data(context.segment, name("posts.").c_str(), 2 * sizeof(Post) * size, &posts),
        "xmp_segment_data");
    posts_ = static_cast<Post*>(posts);
}

void Team::join() {
    require_success(xmp_barrier_join(barrier_), "xmp_barrier_join");
}

void Team::leave() {
    require_success(xmp_barrier_leave(barrier_), "xmp_barrier_leave");
}

bool Team::settled() const {
    const auto mates = context_.oracle.actors.subspan(begin_, end_ - begin_);
    return std::ranges::all_of(mates, [](const ActorFacts& mate) { return mate.settled.load(); });
}

void Team::arrive(uint64_t ns) {
    context_.facts().doing = "waiting at a barrier";
    // A restarted member cannot know the round's number, so kills rule out the checks that need it.
    const bool numbered = !context_.plan.kill;
    if (numbered) {
        Post& post = post_of(context_.actor);
        post.round = round_;
        xmp_cache_writeback(&post, sizeof post);
    }

    // A member that is killed inside the call leaves this odd, as its arrival may still count.
    Count& waits = context_.facts().waits;
    waits = (waits | 1) + 2;
    std::vector<uint64_t> before;
    for (size_t mate = begin_; mate < end_; ++mate) {
        before.push_back(context_.oracle.actors[mate].waits);
    }
    const int result =
        ns == XMP_FOREVER ? xmp_barrier_wait(barrier_) : xmp_barrier_wait_for(barrier_, ns);
    ++waits;

    if (result == ETIMEDOUT && ns != XMP_FOREVER) {
        return;
    }
    if (result == EOWNERDEAD) {
        mend();
        return;
    }
    const bool serial = result == XMP_BARRIER_SERIAL;
    require_success(serial ? 0 : result, "a barrier wait");
    for (size_t mate = begin_; mate < end_; ++mate) {
        const uint64_t was = before[mate - begin_];
        require(was % 2 == 1 || was != context_.oracle.actors[mate].waits,
                "bad phase: a core passed a barrier at which a member had not arrived");
    }
    if (numbered) {
        check_round(serial);
    } else if (serial) {
        ++facts_.rounds;
    }
}

void Team::check_round(bool serial) {
    require(serial ? ++facts_.rounds == round_ : facts_.rounds + 1 >= round_,
            "bad phase: a round did not have exactly one serial core");
    for (size_t mate = begin_; mate < end_; ++mate) {
        const Post& post = post_of(mate);
        xmp_cache_invalidate(&post, sizeof post);
        require(post.round == round_, "bad phase: a member's data is from another round");
    }
    ++round_;
}

void Team::mend() {
    bool any_died = false;
    for (size_t mate = begin_; mate < end_; ++mate) {
        any_died = any_died || context_.oracle.kills[context_.plan.process_of(mate)] != 0;
    }
    require(any_died, "false death: a barrier broke, though no member has died");
    require(xmp_barrier_broken_by(barrier_) < static_cast<int>(context_.plan.cores()),
            "wrong result: a barrier was broken by a core that cannot exist");
    ++facts_.breaks;
    require_success(xmp_barrier_reset(barrier_), "xmp_barrier_reset");
}

}  // namespace stress
