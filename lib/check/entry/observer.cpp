// Tells the checker what the program asks of the library.
#include "linux/api/observer.hpp"

#include "check/routing/hooks.hpp"

namespace xmp::check {
namespace {

void record(Checker& checker, os::Upkeep what, const Access& call) {
    switch (what) {
        case os::Upkeep::write_back:
            return checker.write_back(call);
        case os::Upkeep::invalidate:
        case os::Upkeep::refetch:
            return checker.invalidate(call);
        case os::Upkeep::write_back_all:
            return checker.write_back_all(call);
        case os::Upkeep::invalidate_all:
            return checker.invalidate_all(call);
    }
}

// The library itself asks for a refetch, and may hold locks then.
void pause_at(const os::CacheCall& call) {
    if (call.what != os::Upkeep::refetch) {
        attend();
        const bool writes =
            call.what == os::Upkeep::write_back || call.what == os::Upkeep::write_back_all;
        pauses::at(writes ? pauses::Point::write_back : pauses::Point::invalidate, call.caller);
    }
}

class CheckingObserver final : public os::Observer {
public:
    void releasing(os::Release how, const void* object, const void* caller) override {
        siblings::tell(object);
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
        siblings::hear(object);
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
        prefer_write_back(options);
    }

    void opened(const os::OpenSegment& segment) override { check::opened(segment); }

    void closing(const xmp_segment* handle, const void* caller) override {
        check::closing(handle, caller);
    }

    void named(const void* data, size_t size, const char* name) override {
        check::named(data, size, name);
    }

    void writing_back(const void* address, size_t size, const void* caller) override {
        at_data(address, size, caller, &Checker::write_back);
    }

    void accepting_stale(const void* address, size_t size) override {
        at_data(address, size, nullptr, &Checker::accept_stale);
    }

    void maintaining(const os::CacheCall& call, const std::function<void()>& move_lines) override {
        pause_at(call);
        const auto record_and_move = [&](Checker& checker, const Access& access) {
            record(checker, call.what, access);
            move_lines();
        };
        if (!at_data(call.address, call.size, call.caller, record_and_move)) {
            move_lines();
        }
    }

    void maintaining_nothing(const os::CacheCall& call) override {
        if (!in_a_segment(call.address)) {
            pause_at(call);
            catch_up();
            own::maintain(call);
        }
    }

    void switching(bool on) override { own::switch_cache(on); }
    void placed() override { note_mappings(); }
    void* bypassing(const void* address) override { return own::alias_of(address); }
    void* caching(const void* address) override { return own::cached(address); }
};

[[gnu::constructor]] void observe() {
    static constinit CheckingObserver instance;
    os::observer = &instance;
}

}  // namespace
}  // namespace xmp::check
