// The observer that tells ThreadSanitizer of the order that libxmp's objects give.
#include "observer.hpp"

#include "linux/cores/threads.hpp"
#include "linux/system/sanitizer.hpp"

namespace xmp::os {
namespace {

class SanitizerObserver final : public Observer {
public:
    void releasing(Release how, const void* object, const void* /*caller*/) override {
        if (how != Release::signal) {
            sanitizer::release(object);
        }
    }

    void acquired(Acquire how, const void* object) override {
        if (how == Acquire::lock_from_dead || how == Acquire::broken_passage) {
            sanitizer::acquire(&threads::endings);
        }
        if (how != Acquire::wake && how != Acquire::no_passage && how != Acquire::broken_passage) {
            sanitizer::acquire(object);
        }
    }
};

[[gnu::constructor(101)]] void observe() {
    static constinit SanitizerObserver instance;
    if (sanitizer::present()) {
        observer = &instance;
    }
}

}  // namespace

Observer* observer = nullptr;

}  // namespace xmp::os
