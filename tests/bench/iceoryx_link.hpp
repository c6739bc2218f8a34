// The adapter of links.hpp for iceoryx 2, which waits with a WaitSet. Each runs a daemon of its
// own.
#pragma once

#include <cxxabi.h>
#include <sys/wait.h>

#include <csignal>
#include <thread>

extern "C" {
#include <iceoryx_binding_c/api.h>
}

#include "links.hpp"
#include "support/process.hpp"

namespace bench {

class IceoryxLink {
public:
    static constexpr const char* name = "iceoryx";

    explicit IceoryxLink(size_t size) : size_(size), daemon_(start_daemon()) {}
    IceoryxLink(const IceoryxLink&) = delete;
    IceoryxLink& operator=(const IceoryxLink&) = delete;

    // It removes its files only if it is asked to end.
    ~IceoryxLink() {
        kill(daemon_.pid(), SIGINT);
        siginfo_t ended;
        waitid(P_PID, static_cast<id_t>(daemon_.pid()), &ended, WEXITED | WNOWAIT);
    }

    void attach(int side) {
        const char* const topics[] = {"0", "1"};
        iox_set_loglevel(Iceoryx_LogLevel_Off);
        iox_runtime_init((client_ + topics[side]).c_str());

        iox_sub_options_t taking;
        iox_sub_options_init(&taking);
        taking.queueCapacity = window - 2;  // and each side holds one
        taking.queueFullPolicy = QueueFullPolicy_BLOCK_PRODUCER;
        subscriber_ = iox_sub_init(&storage_.subscriber, "xmp", "bench", topics[1 - side], &taking);
        waits_ = iox_ws_init(&storage_.waits);
        iox_ws_attach_subscriber_state(waits_, subscriber_, SubscriberState_HAS_DATA, 0, nullptr);

        iox_pub_options_t giving;
        iox_pub_options_init(&giving);
        giving.subscriberTooSlowPolicy = ConsumerTooSlowPolicy_WAIT_FOR_CONSUMER;
        publisher_ = iox_pub_init(&storage_.publisher, "xmp", "bench", topics[side], &giving);
        while (!iox_pub_has_subscribers(publisher_)) {
            std::this_thread::sleep_for(std::chrono::milliseconds(1));
        }
    }

    // A client leaves the daemon only in a static destructor, and these processes run none.
    static void detach() { abi::__cxa_finalize(nullptr); }

    template <class Fill>
    void send(Fill fill) {
        void* frame = nullptr;
        MUST_EQ(iox_pub_loan_chunk(publisher_, &frame, static_cast<uint32_t>(size_)),
                AllocationResult_SUCCESS);
        fill(static_cast<char*>(frame));
        iox_pub_publish_chunk(publisher_, frame);
    }

    template <class Read>
    void receive(Read read) {
        const void* frame = nullptr;
        while (iox_sub_take_chunk(subscriber_, &frame) != ChunkReceiveResult_SUCCESS) {
            iox_notification_info_t event = nullptr;
            uint64_t missed = 0;
            iox_ws_wait(waits_, &event, 1, &missed);
        }
        read(static_cast<const char*>(frame));
        iox_sub_release_chunk(subscriber_, frame);
    }

private:
    // It prints one line when it is ready.
    static test::Process start_daemon() {
        int said[2];
        verify(pipe(said) == 0, "cannot make a pipe");
        test::Process daemon([&](test::Channel&) {
            dup2(said[1], STDOUT_FILENO);
            signal(SIGPIPE, SIG_IGN);
            test::exec_program({ROUDI_PROGRAM, "--log-level", "off"});
        });
        close(said[1]);
        char letter = 0;
        while (read(said[0], &letter, 1) == 1 && letter != '\n') {
        }
        close(said[0]);
        verify(letter == '\n', "iceoryx's daemon did not start; is another one running?");
        return daemon;
    }

    size_t size_;
    test::Process daemon_;
    std::string client_ = "xmp-bench-" + std::to_string(getpid()) + '-';
    struct {
        iox_pub_storage_t publisher;
        iox_sub_storage_t subscriber;
        iox_ws_storage_t waits;
    } storage_{};
    iox_pub_t publisher_ = nullptr;
    iox_sub_t subscriber_ = nullptr;
    iox_ws_t waits_ = nullptr;
};

}  // namespace bench
