// Signals, which stand for interrupts. The linker's --wrap sends the program's calls here.
//
// A handler is checked like any other code, and the checker takes locks and allocates. So a handler
// runs only where neither can be half done: in the program's own code, at one of its events, or in
// a system call that waits. Anywhere else the signal is sent again and held, by blocking it, until
// the thread's next event. In case the thread goes to sleep first, a timer lets it in again too.
#include <link.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <csignal>
#include <utility>

#include "check/routing/hooks.hpp"

using namespace xmp;
using namespace xmp::check;

namespace {

// As the program has set them.
struct sigaction actions[NSIG];

Bounds program_code;

struct Retry {
    pid_t thread;  // for which the timer was made, which a fork does not copy
    int timer;
};
__thread Retry retry;

int retry_signal() {
    return SIGRTMAX;
}

struct Spot {
    const char* code;
    bool waits;  // in a system call, which has been interrupted or is about to be made again
};

[[maybe_unused]] bool allocates(long call) {
    return call == SYS_mmap || call == SYS_munmap || call == SYS_mremap || call == SYS_brk ||
           call == SYS_mprotect || call == SYS_madvise;
}

Spot spot_of([[maybe_unused]] const ucontext_t& context) {
#if defined(__x86_64__)
    const auto* code = reinterpret_cast<const char*>(context.uc_mcontext.gregs[REG_RIP]);
    const long call = context.uc_mcontext.gregs[REG_RAX];
    return {code, (call == -EINTR && code[-2] == 0x0F && code[-1] == 0x05) ||
                      (code[0] == 0x0F && code[1] == 0x05 && !allocates(call))};
#elif defined(__aarch64__)
    constexpr uint32_t svc = 0xD4000001;
    const auto* code = reinterpret_cast<const uint32_t*>(context.uc_mcontext.pc);
    return {reinterpret_cast<const char*>(code),
            (static_cast<long>(context.uc_mcontext.regs[0]) == -EINTR && code[-1] == svc) ||
                (code[0] == svc && !allocates(static_cast<long>(context.uc_mcontext.regs[8])))};
#else
    // With no way to tell, the signal is let in unless the checker itself is at work.
    return {nullptr, true};
#endif
}

bool may_run(int number, const ucontext_t& context) {
    const bool is_fault = number == SIGSEGV || number == SIGBUS || number == SIGFPE ||
                          number == SIGILL || number == SIGTRAP || number == SIGABRT ||
                          number == SIGSYS;
    if (is_fault || errands.modelling || OpenToSignals::now()) {
        return is_fault || !errands.modelling;
    }
    const Spot spot = spot_of(context);
    return !is_inside() && !sim::Cache::is_busy_here() && errands.after_access == nullptr &&
           (spot.waits || program_code.contains(spot.code));
}

void hold(int number, siginfo_t* info, ucontext_t& context) {
    // SA_NODEFER would bring it straight back.
    sigset_t own;
    sigemptyset(&own);
    sigaddset(&own, number);
    pthread_sigmask(SIG_BLOCK, &own, nullptr);
    sigaddset(&context.uc_sigmask, number);
    syscall(SYS_rt_tgsigqueueinfo, getpid(), gettid(), number, info);
    __atomic_fetch_or(&errands.held_signals, uint64_t{1} << (number - 1), __ATOMIC_RELAXED);
    errands.any = true;

    if (std::exchange(retry.thread, gettid()) != gettid()) {
        sigevent event{};
        event.sigev_notify = SIGEV_THREAD_ID;
        event.sigev_signo = retry_signal();
        event._sigev_un._tid = retry.thread;
        syscall(SYS_timer_create, CLOCK_MONOTONIC, &event, &retry.timer);
    }
    const itimerspec soon{{0, 0}, {0, 500'000}};
    syscall(SYS_timer_settime, retry.timer, 0, &soon, nullptr);
}

void on_retry(int /*number*/, siginfo_t* /*info*/, void* context) {
    for (uint64_t bits = __atomic_exchange_n(&errands.held_signals, 0, __ATOMIC_RELAXED); bits != 0;
         bits &= bits - 1) {
        sigdelset(&static_cast<ucontext_t*>(context)->uc_sigmask, std::countr_zero(bits) + 1);
    }
}

// Stands for the signal among a process's threads.
char among_threads[NSIG];

// Above the keys of doorbells, and below those of objects in segments. 0 is any process.
Order::Key key_of_signal(pid_t target, int number) {
    return (uint64_t{1} << 31) + static_cast<uint64_t>(std::max(target, 0)) * NSIG +
           static_cast<uint64_t>(number);
}

void sending(pid_t target, int number, const void* caller) {
    attend();
    if (number > 0 && number < NSIG) {
        ring(&among_threads[number], caller);
        on_each([&](Checker& checker) {
            checker.release(Release::handover, stack_from(caller));
            checker.order().signalling(key_of_signal(target, number));
            checker.order().sending();  // for a signalfd
        });
        if (!siblings::exist()) {
            pauses::at(pauses::Point::doorbell, caller);
        }
    }
}

int received(int number) {
    if (number > 0) {
        siblings::hear(&among_threads[number]);
        on_each([&](Checker& checker) {
            checker.order().woken(key_of_signal(getpid(), number));
            checker.order().woken(key_of_signal(0, number));
        });
    }
    return number;
}

void on_signal(int number, siginfo_t* info, void* context) {
    const int error = errno;
    if (!may_run(number, *static_cast<ucontext_t*>(context))) {
        hold(number, info, *static_cast<ucontext_t*>(context));
        errno = error;
        return;
    }
    const OpenToSignals closed(false);
    // The timer must not cut short a later wait.
    if (const itimerspec never{}; errands.held_signals == 0 && retry.thread == gettid()) {
        syscall(SYS_timer_settime, retry.timer, 0, &never, nullptr);
    }
    const Interrupted aside;
    const struct sigaction action = actions[number];
    if ((static_cast<unsigned>(action.sa_flags) & SA_RESETHAND) != 0) {
        std::signal(number, SIG_DFL);
    }
    received(number);
    (action.sa_flags & SA_SIGINFO) != 0 ? action.sa_sigaction(number, info, context)
                                        : action.sa_handler(number);
    attend();
}

[[gnu::constructor]] void find_program() {
    // The program comes first.
    dl_iterate_phdr(
        [](dl_phdr_info* module, size_t, void*) {
            Bounds::Range all;
            for (const auto& part : std::span(module->dlpi_phdr, module->dlpi_phnum)) {
                if (part.p_type == PT_LOAD) {
                    all.include(module->dlpi_addr + part.p_vaddr, part.p_memsz);
                }
            }
            program_code.set(all);
            return 1;
        },
        nullptr);
}

// A signal to the caller's own thread is handled before the call returns.
template <class Call>
int openly(Call call) {
    const OpenToSignals open(!is_inside());
    return call();
}

}  // namespace

// NOLINTBEGIN(bugprone-reserved-identifier)
extern "C" {

int __wrap_sigaction(int number, const struct sigaction* action, struct sigaction* old) {
    if (number <= 0 || number >= NSIG || number == retry_signal()) {
        errno = EINVAL;
        return -1;
    }
    struct sigaction own {};
    own.sa_sigaction = on_retry;
    own.sa_flags = SA_SIGINFO | SA_RESTART;
    sigfillset(&own.sa_mask);
    sigaction(retry_signal(), &own, nullptr);

    const struct sigaction before = actions[number];
    if (action != nullptr) {
        own = *action;
        if (action->sa_handler != SIG_DFL && action->sa_handler != SIG_IGN) {
            actions[number] = *action;
            own.sa_sigaction = on_signal;
            own.sa_flags =
                static_cast<int>(static_cast<unsigned>(own.sa_flags | SA_SIGINFO) & ~SA_RESETHAND);
        }
    }
    const int result = sigaction(number, action != nullptr ? &own : nullptr, old);
    if (result == 0 && old != nullptr && old->sa_sigaction == on_signal) {
        *old = before;
    }
    return result;
}

static sighandler_t install(int number, sighandler_t handler, unsigned flags) {
    struct sigaction action {};
    struct sigaction old {};
    action.sa_handler = handler;
    action.sa_flags = static_cast<int>(flags);
    return __wrap_sigaction(number, &action, &old) == 0 ? old.sa_handler : SIG_ERR;
}

sighandler_t __wrap_signal(int number, sighandler_t handler) {
    return install(number, handler, SA_RESTART);
}

// What signal() is in strict C.
sighandler_t __wrap___sysv_signal(int number, sighandler_t handler) {
    return install(number, handler, SA_RESETHAND | SA_NODEFER);
}

// Held signals come in first, so that the program's mask is the true one.

int __wrap_pthread_sigmask(int how, const sigset_t* set, sigset_t* old) {
    attend();
    return openly([=] {
        let_signals_in();
        return pthread_sigmask(how, set, old);
    });
}

int __wrap_sigprocmask(int how, const sigset_t* set, sigset_t* old) {
    const int error = __wrap_pthread_sigmask(how, set, old);
    errno = error != 0 ? error : errno;
    return error != 0 ? -1 : 0;
}

int __wrap_kill(pid_t target, int number) {
    sending(target, number, XMP_CALLER);
    return openly([=] { return kill(target, number); });
}

int __wrap_sigqueue(pid_t target, int number, sigval value) {
    sending(target, number, XMP_CALLER);
    return openly([=] { return sigqueue(target, number, value); });
}

int __wrap_raise(int number) {
    sending(getpid(), number, XMP_CALLER);
    return openly([=] { return raise(number); });
}

int __wrap_pthread_kill(pthread_t thread, int number) {
    sending(getpid(), number, XMP_CALLER);
    return openly([=] { return pthread_kill(thread, number); });
}

int __wrap_sigwait(const sigset_t* set, int* number) {
    attend();
    const int error = sigwait(set, number);
    received(error == 0 ? *number : 0);
    return error;
}

int __wrap_sigtimedwait(const sigset_t* set, siginfo_t* info, const timespec* time) {
    attend();
    return received(sigtimedwait(set, info, time));
}

int __wrap_sigwaitinfo(const sigset_t* set, siginfo_t* info) {
    return __wrap_sigtimedwait(set, info, nullptr);
}

int __wrap_sigsuspend(const sigset_t* mask) {
    attend();
    catch_up();
    return sigsuspend(mask);
}

int __wrap_pause() {
    attend();
    catch_up();
    return pause();
}

}  // extern "C"
// NOLINTEND(bugprone-reserved-identifier)
