#include "program.hpp"

#include <spdlog/sinks/stdout_color_sinks.h>
#include <spdlog/spdlog.h>

#include <csignal>

namespace program {
namespace {

// A shell stops its script only if the program dies of the signal.
int die_of(int signal) {
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, signal);
    std::signal(signal, SIG_DFL);
    sigprocmask(SIG_UNBLOCK, &set, nullptr);
    std::raise(signal);
    return 128 + signal;
}

}  // namespace

int run(const char* name, const std::function<int()>& body) {
    spdlog::set_default_logger(spdlog::stderr_color_mt(name));
    spdlog::set_pattern("%n: %^%l%$: %v");
    try {
        return body();
    } catch (const Finished&) {
        return exit_right;
    } catch (const Interrupted& interrupted) {
        return die_of(interrupted.signal);
    } catch (const UsageError& error) {
        log_error(std::string(error.what()) + " (see --help)");
        return exit_usage;
    } catch (const std::exception& error) {
        log_error(error.what());
        return exit_wrong;
    }
}

void log_info(const std::string& text) {
    spdlog::info(text);
}

void log_error(const std::string& text) {
    spdlog::error(text);
}

}  // namespace program
