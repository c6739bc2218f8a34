// Settings that many processes read. A reader is killed, and the next writer still gets in.
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <iostream>
#include <xmp/xmp.hpp>

struct Settings {
    int port;
    int retries;
};

int main() {
    xmp::segment::options options;
    options.flags = XMP_SEGMENT_TEMPORARY;
    xmp::segment segment("shared-mutex-example-" + std::to_string(getpid()), options);
    const auto set_defaults = [](Settings& settings) { settings = {8080, 3}; };
    // The defaults are both the repair after a writer's death, and the first value.
    const xmp::shared_guarded<Settings> settings(segment, "settings", set_defaults, set_defaults);

    if (fork() == 0) {
        const auto reading = settings.lock_shared();
        raise(SIGKILL);
    }
    wait(nullptr);

    settings.lock()->retries = 5;
    const auto reading = settings.lock_shared();
    std::cout << "port " << reading->port << ", retries " << reading->retries << '\n';
}
