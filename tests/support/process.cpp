#include "process.hpp"

#include <elf.h>
#include <poll.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/user.h>
#include <sys/wait.h>
#include <unistd.h>

#include <chrono>
#include <csignal>
#include <cstdio>
#include <fstream>
#include <sstream>
#include <stdexcept>
#include <system_error>
#include <utility>

#include <xmp/xmp.h>

namespace test {
namespace {

// Far beyond what any step needs, even on a loaded machine under a sanitizer.
constexpr std::chrono::milliseconds deadline{60'000};

int checked(long result, const char* call) {
    if (result < 0) {
        throw std::system_error(errno, std::generic_category(), call);
    }
    return static_cast<int>(result);
}

bool readable(int file, std::chrono::milliseconds patience) {
    pollfd entry{file, POLLIN, 0};
    int ready = 0;
    do {
        ready = poll(&entry, 1, static_cast<int>(patience.count()));
    } while (ready < 0 && errno == EINTR);
    return checked(ready, "poll") > 0;
}

int reap(pid_t pid, int options = 0) {
    int status = 0;
    while (waitpid(pid, &status, options) < 0 && errno == EINTR) {
    }
    return WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status);
}

[[noreturn]] void be_child(pid_t parent, int socket, const std::function<void(Channel&)>& body) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() != parent) {
        _exit(1);
    }
    // doctest's handlers would report the child's end as the test's.
    for (const int number : {SIGINT, SIGTERM, SIGABRT, SIGSEGV, SIGILL, SIGFPE}) {
        signal(number, SIG_DFL);
    }
    try {
        Channel channel(socket);
        body(channel);
    } catch (const std::exception& error) {
        std::fprintf(stderr, "child %d threw: %s\n", getpid(), error.what());
        _exit(1);
    }
    _exit(0);
}

std::string drain(int file) {
    std::string text = contents("/proc/self/fd/" + std::to_string(file));
    close(file);
    return text;
}

std::string account(pid_t pid, const char* file) {
    return contents("/proc/" + std::to_string(pid) + '/' + file);
}

// The kernel announces no such event, so its account of the thread is read until it says so.
void await_words(pid_t pid, const char* file, const char* words) {
    const auto end = std::chrono::steady_clock::now() + deadline;
    while (account(pid, file).find(words) == std::string::npos) {
        if (std::chrono::steady_clock::now() > end) {
            throw std::runtime_error("a child did not go to sleep before the deadline");
        }
        usleep(100);
    }
}

#ifdef __aarch64__
// Before it stops a thread, this kernel forgets the call and winds back to the instruction that
// made it. So /proc cannot tell, but the registers can.
bool is_stopped_in_call(pid_t pid, long number) {
    constexpr uint32_t svc = 0xd4000001;
    constexpr const char* stopped = "State:\tT";
    if (account(pid, "status").find(stopped) == std::string::npos) {
        return false;
    }
    user_regs_struct registers{};
    iovec buffer{&registers, sizeof registers};
    checked(ptrace(PTRACE_SEIZE, pid, nullptr, nullptr), "ptrace");
    checked(ptrace(PTRACE_GETREGSET, pid, long{NT_PRSTATUS}, &buffer), "ptrace");
    const long code = ptrace(PTRACE_PEEKTEXT, pid, registers.pc, nullptr);
    checked(ptrace(PTRACE_DETACH, pid, nullptr, nullptr), "ptrace");
    await_words(pid, "status", stopped);  // it runs in the kernel on its way back
    return static_cast<uint32_t>(code) == svc && static_cast<long>(registers.regs[8]) == number;
}
#endif

}  // namespace

std::string contents(const std::string& path) {
    std::ostringstream text;
    text << std::ifstream(path).rdbuf();
    return text.str();
}

void must(bool holds, const char* text, const char* file, int line) {
    if (!holds) {
        std::fprintf(stderr, "%s:%d: in child %d, failed: %s (last error: %s)\n", file, line,
                     getpid(), text, xmp_last_error());
        _exit(1);
    }
}

void must_equal(int64_t actual, int64_t expected, const char* text, const char* file, int line) {
    if (actual != expected) {
        const std::string sentence =
            text + (" is " + std::to_string(actual)) + ", not " + std::to_string(expected);
        must(false, sentence.c_str(), file, line);
    }
}

void Channel::send(int64_t value) const {
    checked(::send(socket_, &value, sizeof value, MSG_NOSIGNAL), "send");
}

int64_t Channel::receive() const {
    if (!readable(socket_, deadline)) {
        throw std::runtime_error("no word from the other process before the deadline");
    }
    int64_t value = 0;
    if (read(socket_, &value, sizeof value) != sizeof value) {
        throw std::runtime_error("the other process ended without a word");
    }
    return value;
}

bool Channel::has_news() const {
    return readable(socket_, {});
}

Process::Process(const std::function<void(Channel&)>& body) {
    int ends[2];
    checked(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends), "socketpair");
    std::fflush(nullptr);
    const pid_t parent = getpid();
    pid_ = checked(fork(), "fork");
    close(ends[pid_ == 0 ? 0 : 1]);
    if (pid_ == 0) {
        be_child(parent, ends[1], body);
    }
    socket_ = ends[0];
}

Process::Process(Process&& other) noexcept
    : Channel(std::exchange(other.socket_, -1)), pid_(std::exchange(other.pid_, 0)) {}

Process::~Process() {
    kill();
    if (socket_ >= 0) {
        close(socket_);
    }
}

int Process::join() {
    const int handle = checked(syscall(SYS_pidfd_open, pid_, 0), "pidfd_open");
    const bool ended = readable(handle, deadline);
    close(handle);
    if (!ended) {
        throw std::runtime_error("a child did not end before the deadline");
    }
    return reap(std::exchange(pid_, 0));
}

void Process::kill() {
    if (pid_ != 0) {
        ::kill(pid_, SIGKILL);
        reap(std::exchange(pid_, 0));
    }
}

void Process::stop() {
    if (pid_ != 0) {
        ::kill(pid_, SIGSTOP);
        reap(pid_, WUNTRACED);
    }
}

void Process::resume() const {
    if (pid_ != 0) {
        ::kill(pid_, SIGCONT);
    }
}

void Process::await_sleep(const char* place) const {
    await_words(pid_, "wchan", place);
}

bool Process::is_in_call(long number) const {
#ifdef __aarch64__
    if (is_stopped_in_call(pid_, number)) {
        return true;
    }
#endif
    return account(pid_, "syscall").starts_with(std::to_string(number) + ' ');
}

int in_child(const std::function<void()>& body) {
    return Process([&](Channel&) { body(); }).join();
}

int failures_among(int count, const std::function<void(int)>& body) {
    std::vector<Process> children;
    children.reserve(static_cast<size_t>(count));
    for (int index = 0; index < count; ++index) {
        children.emplace_back([&](Channel& parent) {
            parent.receive();
            body(index);
        });
    }
    for (Process& child : children) {
        child.send();
    }
    int failures = 0;
    for (Process& child : children) {
        failures += child.join() != 0 ? 1 : 0;
    }
    return failures;
}

Finished run_program(const std::vector<std::string>& command,
                     const std::vector<std::string>& environment) {
    const int out = checked(memfd_create("out", MFD_CLOEXEC), "memfd_create");
    const int err = checked(memfd_create("err", MFD_CLOEXEC), "memfd_create");
    const int status = in_child([&] {
        dup2(out, STDOUT_FILENO);
        dup2(err, STDERR_FILENO);
        for (const std::string& pair : environment) {
            putenv(const_cast<char*>(pair.c_str()));
        }
        exec_program(command);
    });
    return {status, drain(out), drain(err)};
}

void exec_program(const std::vector<std::string>& command) {
    std::vector<char*> words;
    words.reserve(command.size() + 1);
    for (const std::string& word : command) {
        words.push_back(const_cast<char*>(word.c_str()));
    }
    words.push_back(nullptr);
    execvp(words[0], words.data());
    std::perror(words[0]);
    _exit(127);
}

}  // namespace test
