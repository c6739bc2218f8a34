// One actor's checked use of an arena, which holds a map and some blocks.
#pragma once

#include "context.hpp"

namespace stress {

class Books {
public:
    // Small, so that it is often full.
    static constexpr uint64_t bytes = XMP_ARENA_SIZE_MIN;

    explicit Books(Context& context);

    // For the parent, before there are workers.
    void measure();

    void step();

    // For the parent, once the workers have gone: no byte may have leaked.
    void audit();

private:
    struct Root;

    bool begin(bool writes, uint64_t ns);
    void commit();
    void roll_back();
    void check_contents() const;
    void check_for_leaks();
    void change_entry();
    void change_block();
    void empty();

    Context& context_;
    BooksFacts& facts_;
    xmp_arena* arena_ = nullptr;
    Root* root_ = nullptr;
};

}  // namespace stress
