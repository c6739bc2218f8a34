#include "own_access.hpp"

#include <pthread.h>

#include <optional>
#include <utility>

#include "linux/segment/settings.hpp"
#include "linux/system/error.hpp"
#include "watch.hpp"

namespace xmp::check::own {
namespace {

std::optional<Ram> ram;
std::atomic<bool> started{false};
OwnMemory* memory = nullptr;  // never destroyed, as threads may outlive main()

// The first cache call on it.
struct {
    const void* address;
    Stack stack;
} first_call{};

struct ThreadStack {
    uintptr_t low;
    uintptr_t high;    // 0 until it is known
    uintptr_t lowest;  // nothing is recorded of the bytes below this
    size_t follows;    // as of the last time that `lowest` took in the followed lines
};
__thread ThreadStack stack;

uintptr_t number(const volatile void* address) {
    return reinterpret_cast<uintptr_t>(address);
}

void find_stack() {
    pthread_attr_t attributes;
    void* low = nullptr;
    size_t size = 0;
    if (pthread_getattr_np(pthread_self(), &attributes) == 0) {
        pthread_attr_getstack(&attributes, &low, &size);
        pthread_attr_destroy(&attributes);
    }
    stack = {number(low), number(low) + size + 1, number(low) + size + 1, 0};
}

template <class Action>
bool with_memory(Action act) {
    bool result = false;
    // The simulator may call the program's own operator new, and its lock comes after ours.
    if (started.load(std::memory_order_acquire) && !sim::Cache::is_busy_here()) {
        exclusively([&] {
            if (memory == nullptr) {
                memory = new OwnMemory(*ram);
            }
            if (stack.high == 0) {
                find_stack();
            }
            result = act();
        });
    }
    return result;
}

}  // namespace

void start() {
    xmp_segment_options options = XMP_SEGMENT_OPTIONS_INIT;
    prefer_write_back(options);
    try {
        const os::Header header = os::header_for(options);
        if (header.cache != XMP_CACHE_COHERENT) {
            ram.emplace(header.data_line != 0 ? header.data_line : line_size,
                        header.cache == XMP_CACHE_WRITETHROUGH);
            started = true;
        }
    } catch (const os::Failure& failure) {
        give_up(failure.what());
    }
}

Checker* checker() {
    return memory != nullptr ? memory->checker() : nullptr;
}

// A new core's cache holds none of its parent's stores.
void start_afresh() {
    delete std::exchange(memory, nullptr);
    first_call = {};
}

void warn_if_unchecked() {
    if (first_call.address != nullptr && !memory->has_device() && may_warn()) {
        warn_unchecked(first_call.address, source_lines(portable(first_call.stack)));
    }
}

bool load(const volatile void* address, size_t size, const void* caller) {
    return with_memory([&] { return memory->load(number(address), size, stack_from(caller)); });
}

bool store(const volatile void* address, size_t size, const void* caller) {
    return with_memory([&] {
        if (number(address) >= stack.low) {
            stack.lowest = std::min(stack.lowest, number(address));
        }
        return memory->store(number(address), size, stack_from(caller));
    });
}

bool take_order(const volatile void* address, size_t size) {
    return with_memory([&] { return memory->take_order(number(address), size), true; });
}

bool is_alias(const volatile void* address) {
    return cached(const_cast<const void*>(address)) != address;
}

void maintain(const os::CacheCall& call) {
    with_memory([&] {
        if (first_call.address == nullptr && call.size != 0) {
            first_call = {call.address, stack_from(call.caller)};
        }
        if (!is_shared(call.address)) {
            memory->maintain(call.what, number(call.address), call.size, stack_from(call.caller));
        }
        return true;
    });
}

void switch_cache(bool on) {
    cache_is_off = !on;
    with_memory([] { return memory->forget_noted(), true; });
}

void* alias_of(const void* address) {
    uintptr_t alias = number(address);
    with_memory([&] {
        alias = address == nullptr || is_shared(address) ? alias : memory->alias_of(alias);
        return true;
    });
    return reinterpret_cast<void*>(alias);
}

void* cached(const void* address) {
    uintptr_t result = number(address);
    with_memory([&] { return result = OwnMemory::cached(result), true; });
    return reinterpret_cast<void*>(result);
}

void freed(const void* address, size_t size) {
    with_memory([&] { return memory->forget(number(address), number(address) + size), true; });
}

// The frame ends where its return address lies. If that is below its variables, as on ARM, they are
// forgotten when its caller returns.
[[gnu::noinline]] void leave_frame(const void* return_address) {
    if (const size_t follows = OwnMemory::follows; follows != stack.follows) {
        with_memory([&] {
            stack.lowest = std::min(stack.lowest, memory->next_followed(stack.low));
            stack.follows = follows;
            return true;
        });
    }
    const auto* top = static_cast<const void* const*>(__builtin_frame_address(0));
    if (stack.lowest >= stack.high || number(top) < stack.low) {
        return;
    }
    while (number(top + 1) < stack.high && *top != return_address) {
        ++top;
    }
    if (number(top + 1) < stack.high && stack.lowest < number(top)) {
        freed(reinterpret_cast<void*>(stack.lowest), number(top) - stack.lowest);
        stack.lowest = number(top);
    }
}

void move_stack(void* low, size_t size) {
    const uintptr_t high = low != nullptr ? number(low) + size + 1 : 0;
    stack = {number(low), high, high, 0};
}

}  // namespace xmp::check::own
