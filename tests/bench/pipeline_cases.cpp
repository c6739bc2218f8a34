// The queue in a pipeline: large frames, latency, and waking an event loop.
#include <sys/epoll.h>

#include <cstring>
#include <iostream>
#include <thread>

#include "links.hpp"

#ifdef ROUDI_PROGRAM
#include "iceoryx_link.hpp"
#endif

namespace bench {
namespace {

constexpr size_t mebibyte = 1 << 20;

// Every byte of a frame is written and read. They are all 0 in the last, and otherwise 1.
template <class Link>
void send(Link& link, size_t size, bool last) {
    link.send([=](char* frame) { std::memset(frame, last ? 0 : 1, size); });
}

template <class Link>
bool received_last(Link& link, size_t size) {
    bool last = false;
    link.receive([&](const char* frame) {
        last = frame[0] == 0;
        if (std::memchr(frame, last ? 1 : 0, size) != nullptr) {
            verify(false, std::string(Link::name) + " tore a frame");
        }
    });
    return last;
}

// With `echo`, each frame is answered by another before the next is sent.
template <class Link>
std::vector<Figure> pass_frames(size_t size, bool echo, double seconds) {
    Link link(size);
    const auto exchange = [&](bool last) {
        send(link, size, last);
        if (echo || last) {
            received_last(link, size);
        }
    };
    const auto serve = [&] {
        for (bool last = false; !last;) {
            last = received_last(link, size);
            if (echo || last) {
                send(link, size, last);
            }
        }
    };
    const auto drive = [&](double ns) {
        const double start = now_ns();
        Tally tally;
        for (bool last = false; !last; last = now_ns() - start >= ns) {
            for (unsigned i = 0; i < 4 * window; ++i, ++tally.operations) {
                exchange(false);
            }
        }
        exchange(true);
        return Tally{tally.operations + 1, now_ns() - start};
    };
    // The first round touches the pages.
    const Outcome outcome = run({2}, 0, [&](int side, const Stop&) {
        link.attach(side);
        const Tally tally =
            side == 0 ? (drive(0), drive(seconds * 1e9)) : (serve(), serve(), Tally{});
        if constexpr (requires { link.detach(); }) {
            link.detach();
        }
        return tally;
    });
    const Tally& tally = outcome.tallies[0];
    return {{tally.figure / static_cast<double>(tally.operations) / (echo ? 2 : 1)}};
}

template <class... Links>
Case frames(const std::string& title, size_t size, bool echo, std::vector<Target> targets) {
    const auto measure = [=]<class Link>(double seconds) {
        return pass_frames<Link>(size, echo, seconds);
    };
    return {"Pipeline",
            {{title + (echo ? ", one way" : ", streaming"), "ns", std::move(targets)}},
#ifdef ROUDI_PROGRAM
            contenders<Links..., IceoryxLink>(measure)};
#else
            contenders<Links...>(measure)};
#endif
}

struct OurWatch {
    static constexpr const char* name = "libxmp";

    void attach(int side) {
        if (side == 1) {
            watch.emplace(queue.watch());
        }
    }
    int descriptor() const { return watch->fd(); }
    void put(double time) const { queue.send(time); }
    std::optional<double> get() const { return queue.try_receive(); }
    void arm() const { watch->arm(); }

    xmp::segment segment = private_segment();
    xmp::queue<double> queue{segment, "queue", window};
    std::optional<xmp::watch> watch;
};

struct SocketWatch : SocketChannel {
    void put(double time) const { SocketChannel::put(reinterpret_cast<char*>(&time), sizeof time); }
    void arm() const {}

    std::optional<double> get() const {
        double time = 0;
        SocketChannel::get(reinterpret_cast<char*>(&time), sizeof time);
        return time;
    }
};

// From just before the send until a receiver that was asleep in epoll_wait() has the message.
template <class Watch>
double median_wake(Watch& watch) {
    const int loop = epoll_create1(EPOLL_CLOEXEC);
    epoll_event event{EPOLLIN, {}};
    verify(epoll_ctl(loop, EPOLL_CTL_ADD, watch.descriptor(), &event) == 0, "cannot use epoll");
    for (std::vector<double> delays;; watch.arm()) {
        epoll_wait(loop, &event, 1, -1);
        if (const std::optional<double> sent = watch.get(); sent == 0) {
            return quantile(delays, 0.5);
        } else if (sent) {
            delays.push_back(now_ns() - *sent);
        }
    }
}

// Between its messages the sender either sleeps or works.
Case waking(bool sleeps) {
    const uint64_t steps = steps_for_ns(300'000);
    const auto measure = [=]<class Watch>(double seconds) -> std::vector<Figure> {
        Watch watch;
        const Outcome outcome = run({2}, seconds, [&](int side, const Stop& stop) {
            watch.attach(side);
            if (side == 1) {
                return Tally{0, median_wake(watch)};
            }
            do {
                sleeps ? std::this_thread::sleep_for(std::chrono::microseconds(300)) : work(steps);
                watch.put(now_ns());
            } while (!stop);
            watch.put(0);
            return Tally{};
        });
        return {{outcome.tallies[1].figure}};
    };
    return {"Pipeline",
            {{sleeps ? "waking epoll, and the sender then sleeps"
                     : "waking epoll, and the sender works on",
              "ns",
              {{{SocketWatch::name}, 0.7}}}},
            contenders<OurWatch, SocketWatch>(measure)};
}

}  // namespace

void add_pipeline_cases(std::vector<Case>& cases) {
#ifndef ROUDI_PROGRAM
    std::cerr << "xmp_bench: iceoryx is not installed, so no row is compared with it\n";
#endif
    using Boost = Copying<BoostChannel>;
    using Socket = Copying<SocketChannel>;
    for (const bool echo : {false, true}) {
        for (const size_t size : {1U, 4U}) {
            cases.push_back(frames<OurLink, Copying<OurChannel>, Boost, Socket>(
                std::to_string(size) + " MiB frames", size * mebibyte, echo,
                {{{"iceoryx"}, echo ? 0.8 : 1}}));
        }
    }
    cases.push_back(frames<Copying<OurChannel>, OurLink, Boost, Socket>(
        "64 bytes", 64, true, {{{"iceoryx", Boost::name, Socket::name}, 1}}));
    cases.push_back(waking(false));
    cases.push_back(waking(true));
}

}  // namespace bench
