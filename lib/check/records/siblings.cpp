#include "siblings.hpp"

#include <algorithm>
#include <iterator>
#include <utility>

namespace xmp::check::siblings {
namespace {

// A time in the high bits, and the number of the thread that told it in the low 16.
using Note = uint64_t;

// Addresses that share a slot share their order too.
struct Slot {
    std::atomic<Note> last;
    std::atomic<Note> last_of_another;
};
Slot slots[4096];

struct Thread {
    uint16_t number;  // 0 until it has begun
    Time heard;
    const volatile void* soon;
};
__thread Thread self;

std::atomic<uint16_t> numbered{0};

// A library that the checker cannot see into, such as OpenMP's, has made a thread. It may well
// order threads unseen, too.
std::atomic<bool> strangers{false};

uint16_t own_number() {
    if (self.number == 0) {
        strangers = true;
        self.number = ++numbered;
    }
    return self.number;
}

Slot& slot_of(const volatile void* address) {
    const auto bits = reinterpret_cast<uintptr_t>(address);
    return slots[(bits ^ bits >> 12) % std::size(slots)];
}

[[gnu::constructor]] void begin_first_thread() {
    begin(0);
}

}  // namespace

std::atomic<Time> now{0};

void begin(Time created) {
    self = {++numbered, created, nullptr};
}

int16_t own_core() {
    return static_cast<int16_t>((own_number() - 1) & INT16_MAX);
}

const volatile void* put_aside() {
    return std::exchange(self.soon, nullptr);
}

void tell(const volatile void* address) {
    Slot& slot = slot_of(address);
    const Note note = between_events() << 16 | own_number();
    if (slot.last.load(std::memory_order_relaxed) != note) {
        const Note earlier = slot.last.exchange(note);
        if (static_cast<uint16_t>(earlier) != self.number) {
            slot.last_of_another = earlier;
        }
    }
}

void hear(const volatile void* address) {
    const Slot& slot = slot_of(address);
    for (const Note note : {slot.last.load(), slot.last_of_another.load()}) {
        if (static_cast<uint16_t>(note) != self.number) {
            hear_up_to(note >> 16);
        }
    }
}

void hear_soon(const volatile void* address) {
    catch_up();
    self.soon = address;
}

void catch_up() {
    if (self.soon != nullptr) {
        hear(std::exchange(self.soon, nullptr));
    }
}

void hear_up_to(Time time) {
    self.heard = std::max(self.heard, time);
}

bool surely_after(Time time) {
    own_number();
    return self.heard >= time;
}

bool maybe_after(Time time) {
    return surely_after(time) || strangers;
}

}  // namespace xmp::check::siblings
