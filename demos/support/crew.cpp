#include "crew.hpp"

#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <system_error>
#include <utility>

#include "program.hpp"

namespace program {
namespace {

sigset_t deferred_signals() {
    sigset_t set;
    sigemptyset(&set);
    for (const int signal : {SIGINT, SIGQUIT, SIGTERM, SIGPIPE, SIGCHLD}) {
        sigaddset(&set, signal);
    }
    struct sigaction hangup {};
    sigaction(SIGHUP, nullptr, &hangup);
    if (hangup.sa_handler != SIG_IGN) {  // as under nohup
        sigaddset(&set, SIGHUP);
    }
    return set;
}

[[noreturn]] void be_worker(pid_t parent, const Crew::Body& body, size_t index) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() != parent) {
        _exit(exit_wrong);
    }
    // A terminal's signals reach the parent too, so they stay blocked here.
    sigset_t terminate;
    sigemptyset(&terminate);
    sigaddset(&terminate, SIGTERM);
    sigprocmask(SIG_UNBLOCK, &terminate, nullptr);
    try {
        body(index);
    } catch (const std::exception& error) {
        log_error("worker " + std::to_string(index) + ": " + error.what());
        _exit(exit_wrong);
    }
    _exit(exit_right);
}

pid_t fork_worker(const Crew::Body& body, size_t index) {
    const pid_t parent = getpid();
    const pid_t pid = fork();
    if (pid < 0) {
        throw std::system_error(errno, std::generic_category(), "cannot start a worker");
    }
    if (pid == 0) {
        be_worker(parent, body, index);
    }
    return pid;
}

}  // namespace

void defer_signals() {
    std::signal(SIGCHLD, SIG_DFL);  // if it is ignored, children vanish without a status
    const sigset_t set = deferred_signals();
    sigprocmask(SIG_BLOCK, &set, nullptr);
}

std::string Crew::Exit::described() const {
    return "worker " + std::to_string(index) +
           (WIFSIGNALED(status) ? " was killed by signal " + std::to_string(WTERMSIG(status))
                                : " exited with status " + std::to_string(WEXITSTATUS(status)));
}

Crew::Crew(size_t count, Body body) : body_(std::move(body)), pids_(count) {
    defer_signals();
    // Workers wait for the end of a pipe, so that hundreds do not starve the parent as it forks.
    int gate[2];
    if (pipe(gate) != 0) {
        throw std::system_error(errno, std::generic_category(), "cannot start the workers");
    }
    const auto open_gate = [&] {
        close(gate[0]);
        close(gate[1]);
    };
    const Body gated = [&](size_t index) {
        close(gate[1]);
        for (char byte = 0; read(gate[0], &byte, 1) < 0 && errno == EINTR;) {
        }
        close(gate[0]);
        body_(index);
    };
    try {
        for (size_t index = 0; index < count; ++index) {
            pids_[index] = fork_worker(gated, index);
        }
    } catch (...) {
        kill_all();
        open_gate();
        throw;
    }
    open_gate();
}

void Crew::start(size_t index) {
    pids_[index] = fork_worker(body_, index);
}

void Crew::strike(size_t index) const {
    if (pids_[index] != 0) {
        ::kill(pids_[index], SIGKILL);
    }
}

Crew::Exit Crew::kill(size_t index) {
    strike(index);
    Exit exit{index, 0};
    if (const pid_t pid = std::exchange(pids_[index], 0); pid != 0) {
        waitpid(pid, &exit.status, 0);
    }
    return exit;
}

void Crew::kill_all() {
    // All first, so that none has long to complain of another's death.
    for (size_t index = 0; index < pids_.size(); ++index) {
        strike(index);
    }
    for (size_t index = 0; index < pids_.size(); ++index) {
        kill(index);
    }
}

bool Crew::running() const {
    return std::any_of(pids_.begin(), pids_.end(), [](pid_t pid) { return pid != 0; });
}

std::optional<Crew::Exit> Crew::reap() {
    int status = 0;
    for (pid_t pid = 0; (pid = waitpid(-1, &status, WNOHANG)) > 0;) {
        if (const auto found = std::find(pids_.begin(), pids_.end(), pid); found != pids_.end()) {
            *found = 0;
            return Exit{static_cast<size_t>(found - pids_.begin()), status};
        }
    }
    return std::nullopt;
}

std::optional<Crew::Exit> Crew::wait(std::chrono::nanoseconds time) {
    const sigset_t set = deferred_signals();
    const auto take_signal = [&](int64_t ns) {
        const timespec limit{static_cast<time_t>(ns / 1'000'000'000),
                             static_cast<long>(ns % 1'000'000'000)};
        if (const int signal = sigtimedwait(&set, nullptr, &limit);
            signal > 0 && signal != SIGCHLD) {
            throw Interrupted{signal};
        }
    };
    // A SIGCHLD that is pending now is for a worker that reap() finds, or that is gone already.
    take_signal(0);
    if (const std::optional<Exit> exit = reap()) {
        return exit;
    }
    take_signal(time.count());
    return reap();
}

void run_workers(size_t count, const Crew::Body& body, const std::function<bool(size_t)>& replace) {
    for (Crew crew(count, body); crew.running();) {
        const std::optional<Crew::Exit> exit = crew.wait(std::chrono::hours(1));
        if (!exit || exit->status == 0) {
            continue;
        }
        if (!replace || !replace(exit->index)) {
            throw std::runtime_error(exit->described());
        }
        log_info(exit->described() + "; another takes its place");
        crew.start(exit->index);
    }
}

double seconds_now() {
    return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch())
        .count();
}

}  // namespace program
