// The program's calls into libstdc++ that order threads. That library is linked already, so --wrap
// misses its own calls to the C library, and these are wrapped by their mangled names instead.

// Makes std::thread::_State public in every version.
#define _GLIBCXX_THREAD_IMPL  // NOLINT(bugprone-reserved-identifier)

#include <condition_variable>
#include <memory>
#include <thread>

#include "check/routing/hooks.hpp"

#define START \
    "_ZNSt6thread15_M_start_threadESt10unique_ptrINS_6_StateESt14default_deleteIS1_EEPFvvE"
#define JOIN "_ZNSt6thread4joinEv"
#define WAIT "_ZNSt18condition_variable4waitERSt11unique_lockISt5mutexE"

namespace xmp::check {

using ThreadBody = std::unique_ptr<std::thread::_State>;

void real_start(std::thread& thread, ThreadBody body, void (*unused)()) __asm__(START);
void start(std::thread& thread, ThreadBody body, void (*unused)()) __asm__("__wrap_" START);
void join(std::thread& thread) __asm__("__wrap_" JOIN);
void wait(std::condition_variable& condition,
          std::unique_lock<std::mutex>& lock) __asm__("__wrap_" WAIT);

namespace {

class Launch final : public std::thread::_State {
public:
    explicit Launch(ThreadBody body) : body_(std::move(body)) {}

    void _M_run() override {
        siblings::begin(created_);
        body_->_M_run();
    }

private:
    ThreadBody body_;
    Time created_ = siblings::between_events();
};

}  // namespace

void start(std::thread& thread, ThreadBody body, void (*unused)()) {
    catch_up();
    pass_to_siblings(XMP_CALLER);
    real_start(thread, std::make_unique<Launch>(std::move(body)), unused);
}

void join(std::thread& thread) {
    const std::thread::id id = thread.get_id();
    thread.join();
    joined(id, XMP_CALLER);
}

void wait(std::condition_variable& condition, std::unique_lock<std::mutex>& lock) {
    ring(lock.mutex()->native_handle(), XMP_CALLER);
    condition.wait(lock);
    heed(lock.mutex()->native_handle());
}

}  // namespace xmp::check
