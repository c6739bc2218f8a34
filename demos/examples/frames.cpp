// A camera writes frames where a viewer will read them. The viewer has an epoll loop, and on
// SIGTERM it closes the queue, which stops the camera, and finishes the frames that are on their
// way.
#include <sys/epoll.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <iostream>
#include <xmp/xmp.hpp>

struct Frame {
    int number;
    unsigned char pixels[640 * 480];
};

// Returns how many frames it has sent.
int film(const xmp::queue<Frame>& frames) {
    int count = 0;
    try {
        for (;; ++count) {
            auto frame = frames.reserve();  // if the camera dies now, nobody sees half a frame
            frame->number = count;
            std::fill(std::begin(frame->pixels), std::end(frame->pixels), count % 256);
            frame.commit();
        }
    } catch (const xmp::queue_closed&) {
        return count;
    }
}

// Returns how many frames it has shown.
int view(const xmp::queue<Frame>& frames, int signals) {
    const xmp::watch watch = frames.watch();
    const int loop = epoll_create1(EPOLL_CLOEXEC);
    epoll_event event{EPOLLIN, {}};
    for (const int descriptor : {watch.fd(), signals}) {
        event.data.fd = descriptor;
        epoll_ctl(loop, EPOLL_CTL_ADD, descriptor, &event);
    }
    int count = 0;
    try {
        for (;;) {
            if (epoll_wait(loop, &event, 1, -1) == 1 && event.data.fd == signals) {
                epoll_ctl(loop, EPOLL_CTL_DEL, signals, nullptr);
                frames.close();
            } else if (auto frame = frames.try_take()) {
                const bool whole = std::all_of(std::begin(frame->pixels), std::end(frame->pixels),
                                               [&](int pixel) { return pixel == count % 256; });
                count += whole && frame->number == count ? 1 : 0;
                frame.done();
                if (count == 30) {
                    kill(getpid(), SIGTERM);  // as an operator would
                }
            }
            watch.arm();
        }
    } catch (const xmp::queue_closed&) {
        close(loop);
        return count;
    }
}

int main() {
    xmp::segment::options options;
    options.flags = XMP_SEGMENT_TEMPORARY;
    options.size = XMP_QUEUE_SIZE(4, sizeof(Frame)) + XMP_QUEUE_SIZE(1, sizeof(int));
    xmp::segment segment("frames-" + std::to_string(getpid()), options);
    const xmp::queue<Frame> frames(segment, "frames", 4);
    const xmp::queue<int> total(segment, "total", 1);
    sigset_t term;
    sigemptyset(&term);
    sigaddset(&term, SIGTERM);
    sigprocmask(SIG_BLOCK, &term, nullptr);

    if (fork() == 0) {
        total.send(film(frames));
        return 0;
    }
    const int shown = view(frames, signalfd(-1, &term, SFD_CLOEXEC));
    wait(nullptr);
    std::cout << (total.try_receive() == shown ? "every frame was shown\n" : "a frame was lost\n");
}
