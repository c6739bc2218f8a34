#include "registers.hpp"

#include "errands.hpp"
#include "watch.hpp"

namespace xmp::check::registers {
namespace {

struct Block {
    uintptr_t begin;
    size_t size;
    xmp_check_model* model;
};

std::vector<Block>& blocks() {
    static auto* const all = new std::vector<Block>;
    return *all;
}

xmp_check_model* model_of(const volatile void* address) {
    xmp_check_model* model = nullptr;
    exclusively([&] {
        for (const Block& block : blocks()) {
            const bool within = reinterpret_cast<uintptr_t>(address) - block.begin < block.size;
            model = within ? block.model : model;
        }
    });
    return model;
}

struct Event {
    xmp_check_model* model;
    volatile void* address;
    int kind;
};
__thread Event next;

void tell_model(const Event& event) {
    errands.modelling = true;
    event.model(event.address, event.kind);
    errands.modelling = false;
    // An interrupt that the model has raised comes now.
    errands.any |= errands.held_signals != 0;
}

}  // namespace

Bounds bounds;

void add(volatile void* address, size_t size, xmp_check_model* model) {
    exclusively([&] {
        blocks().push_back({reinterpret_cast<uintptr_t>(address), size, model});
        Bounds::Range all;
        for (const Block& block : blocks()) {
            all.include(block.begin, block.size);
        }
        bounds.set(all);
    });
}

bool has_model(const volatile void* address) {
    return model_of(address) != nullptr;
}

bool before(const volatile void* address, bool stores) {
    const Event event{model_of(address), const_cast<volatile void*>(address), XMP_BEFORE_READ};
    if (event.model == nullptr || errands.modelling) {
        return false;
    }
    if (!stores) {
        tell_model(event);
        attend();
    }
    next = {event.model, event.address, stores ? XMP_AFTER_WRITE : XMP_AFTER_READ};
    return true;
}

void after() {
    errands.after_access = [] { tell_model(Event(next)); };
    errands.any = true;
}

}  // namespace xmp::check::registers
