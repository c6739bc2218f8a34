// Tells the checker what the program asks of the library.
#include "linux/api/observer.hpp"

#include "linux/segment/settings.hpp"
#include "watch.hpp"

namespace xmp::check {
namespace {

bool leaves_cache_open(const xmp_segment_options& options) {
    const bool native = options.backend != 0 ? options.backend == XMP_BACKEND_NATIVE
                                             : os::environment("XMP_BACKEND") == "native";
    return !native && options.cache == 0 && os::environment("XMP_CACHE").empty();
}

class CheckingObserver final : public os::Observer {
public:
    void releasing(os::Release how, const void* object, const void* caller) override {
        const Order::Key key = key_of(object);
        on_each([&](Checker& checker) {
            const Stack stack = stack_from(caller);
            switch (how) {
                case os::Release::unlock:
                    checker.release(Release::unlock, stack);
                    return checker.order().unlocking(key);
                case os::Release::wait:
                    checker.release(Release::wait, stack);
                    return checker.order().unlocking(key);
                case os::Release::signal:
                    checker.release(Release::signal, stack);
                    return checker.order().signalling(key);
                case os::Release::handover:
                    checker.release(Release::handover, stack);
                    return checker.order().signalling(key);
                case os::Release::arrival:
                    checker.release(Release::arrival, stack);
                    return checker.order().arriving(key);
            }
        });
    }

    void acquired(os::Acquire how, const void* object) override {
        const Order::Key key = key_of(object);
        on_each([&](Checker& checker) {
            Order& order = checker.order();
            switch (how) {
                case os::Acquire::lock:
                case os::Acquire::lock_from_dead:
                    return order.locked(key, how == os::Acquire::lock_from_dead);
                case os::Acquire::wake:
                case os::Acquire::handover:
                    return order.woken(key);
                case os::Acquire::passage:
                    return order.passed(key, static_cast<const core::BarrierState*>(object)->count);
                case os::Acquire::no_passage:
                case os::Acquire::broken_passage:
                    return order.gave_up(key);
            }
        });
    }

    void opening(xmp_segment_options& options) override {
        if (!instrumented) {
            give_up(
                "no code of this program is instrumented; compile it with the flags of "
                "`pkg-config --cflags liblibxmp-check`, and without -save-temps");
        }
        if (leaves_cache_open(options)) {
            options.cache = XMP_CACHE_WRITEBACK;
        }
    }

    void opened(const os::OpenSegment& segment) override { check::opened(segment); }

    void closing(const xmp_segment* handle, const void* caller) override {
        check::closing(handle, caller);
    }

    void named(const void* data, size_t size, const char* name) override {
        check::named(data, size, name);
    }

    void writing_back(const void* address, size_t size, const void* caller) override {
        on_range(&Checker::write_back, address, size, caller);
    }

    void invalidated(const void* address, size_t size, const void* caller) override {
        on_range(&Checker::invalidate, address, size, caller);
    }
};

[[gnu::constructor]] void observe() {
    static constinit CheckingObserver instance;
    os::observer = &instance;
}

}  // namespace
}  // namespace xmp::check
