#include "hooks.hpp"

#include <utility>

namespace xmp::check {
namespace {

// The thread's last load, if it went past the cache or to a doorbell, and nothing has followed.
struct LastLoad {
    const volatile void* address;
    size_t size;  // 0 for a doorbell
};
__thread LastLoad last_load;

// The thread has stored to checked data since it last let a sibling go on.
__thread bool has_stored;

void release(const std::vector<Checker*>& checkers, Order::Key key, const void* caller) {
    for (Checker* checker : checkers) {
        checker->release(Release::handover, stack_from(caller));
        checker->order().signalling(key);
    }
}

void acquire(const std::vector<Checker*>& checkers, Order::Key key) {
    for (Checker* checker : checkers) {
        checker->order().woken(key);
        checker->looking();
    }
}

void tell_siblings(const volatile void* address, const void* caller) {
    if (siblings::exist()) {
        pass_to_siblings(caller);
    }
    siblings::tell(address);
}

bool atomic_on_data(Atomic kind, const volatile void* address, size_t size, const void* caller,
                    const std::function<bool()>& operation) {
    return checked_bounds.contains(address) &&
           at_data(address, size, caller, [&](Checker& checker, const Access& access) {
               has_stored |= kind != Atomic::load;
               if (!operation()) {
                   checker.load(access);
               } else if (kind == Atomic::store) {
                   checker.store(access);
               } else {
                   checker.update(access);
               }
           });
}

bool atomic_on_doorbell(Atomic kind, const volatile void* address, const void* caller,
                        const std::function<bool()>& operation) {
    return doorbell_bounds.contains(address) &&
           at_doorbell(address, [&](const std::vector<Checker*>& checkers, Order::Key key) {
               if (kind != Atomic::store) {
                   acquire(checkers, key);
               }
               if (operation()) {
                   release(checkers, key, caller);
               }
           });
}

}  // namespace

void catch_up() {
    siblings::catch_up();
    if (last_load.address == nullptr) {
        return;
    }
    const auto [address, size] = std::exchange(last_load, {});
    if (size == 0) {
        at_doorbell(address, acquire);
    } else if (!at_data(address, size, nullptr, &Checker::take_order)) {
        own::take_order(address, size);
    }
}

Interrupted::Interrupted()
    : address_(last_load.address), size_(last_load.size), among_siblings_(siblings::put_aside()) {
    siblings::hear_soon(among_siblings_);
    catch_up();
}

Interrupted::~Interrupted() {
    catch_up();
    last_load = {address_, size_};
    siblings::hear_soon(among_siblings_);
}

void pass_to_siblings(const void* caller) {
    if (std::exchange(has_stored, false)) {
        on_each([&](Checker& checker) { checker.release(Release::handover, stack_from(caller)); });
    }
}

void joined(std::thread::id thread, const void* caller) {
    siblings::hear_up_to(siblings::between_events());
    on_each(
        [&](Checker& checker) { checker.release(Release::handover, stack_from(caller), thread); });
}

void ring(const volatile void* address, const void* caller) {
    tell_siblings(address, caller);
    const bool shared =
        doorbell_bounds.contains(address) &&
        at_doorbell(address, [&](const std::vector<Checker*>& checkers, Order::Key key) {
            release(checkers, key, caller);
        });
    if (shared || siblings::exist()) {
        pauses::at(pauses::Point::doorbell, caller);
    }
}

void heed(const volatile void* address) {
    siblings::hear(address);
    if (doorbell_bounds.contains(address)) {
        at_doorbell(address, acquire);
    }
}

void heed_soon(const volatile void* address) {
    if (doorbell_bounds.contains(address)) {
        catch_up();
        last_load = {address, 0};
    }
    siblings::hear_soon(address);
}

bool load_data(const volatile void* address, size_t size, const void* caller) {
    bool uncached = false;
    const auto judge = [&](Checker& checker, const Access& access) {
        checker.load(access);
        uncached = access.uncached;
    };
    if (!checked_bounds.contains(address) || !at_data(address, size, caller, judge)) {
        if (!own::is_watched() || !(catch_up(), own::load(address, size, caller))) {
            return false;
        }
        uncached = own::is_alias(address);
    }
    if (uncached && size != 0) {
        last_load = {address, size};
    }
    return true;
}

bool store_data(const volatile void* address, size_t size, const void* caller) {
    const bool checked =
        (checked_bounds.contains(address) && at_data(address, size, caller, &Checker::store)) ||
        (catch_up(), own::store(address, size, caller));
    has_stored |= checked;
    return checked;
}

void run_atomic(Atomic kind, const volatile void* address, size_t size, const void* caller,
                const std::function<bool()>& operation) {
    if (atomic_on_data(kind, address, size, caller, operation)) {
        return;
    }
    // Whether it will store is not known yet, so it counts as if it did.
    const bool followed =
        kind != Atomic::store && own::is_watched() && load_data(address, size, caller);
    if (kind != Atomic::load) {
        has_stored |= own::store(address, size, caller);
        tell_siblings(address, caller);
    }
    const bool shared = atomic_on_doorbell(kind, address, caller, operation);
    if (!shared) {
        operation();
    }
    if (kind != Atomic::store && !followed) {
        siblings::hear(address);
    }
    if (kind != Atomic::load && (shared || siblings::exist())) {
        pauses::at(pauses::Point::doorbell, caller);
    }
}

}  // namespace xmp::check
