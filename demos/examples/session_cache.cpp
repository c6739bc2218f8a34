// The session cache of a pre-forked server. Sessions expire, and the oldest make room when it is
// full. A worker is killed half way through a change, and there is no recovery code.
#include <sys/wait.h>
#include <unistd.h>

#include <chrono>
#include <csignal>
#include <iostream>
#include <xmp/xmp.hpp>

using Clock = std::chrono::steady_clock;  // the same in every process

struct Session {
    Clock::time_point expires;
    long user;
};

class SessionCache {
public:
    SessionCache(xmp::segment& segment, size_t bytes) : sessions_(segment, "sessions", bytes) {}

    // Any number of workers look up at once.
    std::optional<long> user_of(const std::string& id) const {
        const std::optional<Session> found = sessions_.get(id);
        return found && found->expires > Clock::now() ? std::optional(found->user) : std::nullopt;
    }

    // Gives the session a new id, as a server does at a login. All of that happens, or none.
    template <class Work>
    void log_in(const std::string& old_id, const std::string& id, const Session& session,
                Work work) {
        const auto attempt = [&] {
            xmp::transaction change = sessions_.home().begin();  // undone unless it is committed
            sessions_.erase(change, old_id);
            work();
            if (!sessions_.try_put(change, id, session)) {
                return false;
            }
            change.commit();
            return true;
        };
        while (!attempt()) {
            evict();
        }
    }

    size_t size() const { return sessions_.size(); }

private:
    // Looks at a few sessions. It erases those that have expired, and the one that expires first.
    void evict() {
        sessions_.update([&](xmp::transaction& change) {
            if (sessions_.size(change) == 0) {
                throw std::length_error("a session is larger than the cache");
            }
            std::string oldest;
            Clock::time_point soonest = Clock::time_point::max();
            const auto look = [&](std::string_view id, const Session& session) {
                if (session.expires <= soonest) {
                    oldest = id;
                    soonest = session.expires;
                }
                if (session.expires <= Clock::now()) {
                    sessions_.erase(change, id);
                }
            };
            for (int looked = 0; looked < 16; ++looked) {
                if (!sessions_.next(change, hand_, look)) {
                    hand_ = {};
                }
            }
            sessions_.erase(change, oldest);
        });
    }

    xmp::map<std::string, Session> sessions_;
    xmp_map_cursor hand_{};  // each worker goes round with its own
};

int main() {
    using namespace std::chrono_literals;
    xmp::segment::options options;
    options.flags = XMP_SEGMENT_TEMPORARY;
    xmp::segment segment("session-cache-" + std::to_string(getpid()), options);
    SessionCache cache(segment, 64 << 10);
    cache.log_in("", "ada", {Clock::now() + 24h, 1}, [] {});
    cache.log_in("", "bob", {Clock::now() - 1s, 2}, [] {});

    for (long worker = 0; worker < 4; ++worker) {
        if (fork() == 0) {
            for (long user = 1000 * worker; user < 1000 * worker + 500; ++user) {
                cache.log_in("", std::to_string(user), {Clock::now() + 1h, user}, [] {});
                if (user == 250) {
                    cache.log_in("ada", "ada-2", {Clock::now() + 24h, 1}, [] { raise(SIGKILL); });
                }
            }
            return 0;
        }
    }
    while (wait(nullptr) > 0) {
    }
    std::cout << "ada is " << (cache.user_of("ada") ? "still" : "not") << " logged in\n"
              << "bob is " << (cache.user_of("bob") ? "still" : "not") << " logged in\n"
              << (cache.size() < 1750 ? "some" : "no") << " sessions were evicted\n";
}
