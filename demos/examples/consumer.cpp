// Adds up what producer.c sends, then removes the segment. Start the two in either order.
#include <iostream>

#include <xmp/xmp.hpp>

#include "queue.h"

int main(int argc, char** argv) {
    const std::string name = argc > 1 ? argv[1] : "example-queue";
    xmp::segment segment(name);
    const xmp::guarded<queue> shared(segment, "queue");
    xmp::condition& changed = segment.condition("changed");

    const auto take = [&] {
        auto held = shared.lock();
        held.wait(changed, [](const queue& now) { return now.taken != now.put; });
        const uint32_t item = held->items[held->taken++ % queue_capacity];
        held.notify_all(changed);
        return item;
    };

    uint32_t sum = 0;
    for (uint32_t item = take(); item != end_of_items; item = take()) {
        sum += item;
    }
    std::cout << "sum " << sum << '\n';
    xmp::segment::unlink(name);
}
