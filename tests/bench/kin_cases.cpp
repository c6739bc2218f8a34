// The reader-writer lock, the semaphore and the queue.
#include <unistd.h>

#include <boost/interprocess/ipc/message_queue.hpp>

#include "adapters.hpp"

namespace bench {
namespace {

struct OurRwLock {
    static constexpr const char* name = "libxmp";
    explicit OurRwLock(xmp::segment& segment) { xmp_rwlock_init(&lock, segment.native_handle()); }
    void read() { xmp_rwlock_rdlock(&lock); }
    void write() { xmp_rwlock_wrlock(&lock); }
    void unlock() { xmp_rwlock_unlock(&lock); }
    xmp_rwlock lock;
};

struct GlibcRwLock {
    static constexpr const char* name = "glibc";
    explicit GlibcRwLock(xmp::segment&) {
        pthread_rwlockattr_t attributes;
        pthread_rwlockattr_init(&attributes);
        pthread_rwlockattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
        pthread_rwlock_init(&lock, &attributes);
    }
    void read() { pthread_rwlock_rdlock(&lock); }
    void write() { pthread_rwlock_wrlock(&lock); }
    void unlock() { pthread_rwlock_unlock(&lock); }
    pthread_rwlock_t lock;
};

// One operation in each `period` is a write; with 0, none is.
Case reading(Team team, const char* title, uint64_t period, double ratio) {
    const auto measure = [=]<class Lock>(double seconds) {
        const Arena<Lock> arena;
        Lock& lock = arena.adapter();
        volatile uint64_t& counter = arena.counter();
        const Outcome outcome = run(team, seconds, [&](int, const Stop& stop) {
            Tally tally;
            uint64_t writes = 0;
            for (uint64_t left = period; !stop.load(std::memory_order_relaxed);
                 ++tally.operations) {
                if (--left == 0) {
                    left = period;
                    lock.write();
                    counter = counter + 1;
                    ++writes;
                } else {
                    lock.read();
                    [[maybe_unused]] const uint64_t seen = counter;
                }
                lock.unlock();
            }
            return Tally{tally.operations, static_cast<double>(writes)};
        });
        double writes = 0;
        for (const Tally& tally : outcome.tallies) {
            writes += tally.figure;
        }
        verify(static_cast<double>(counter) == writes, std::string(Lock::name) + " lost updates");
        return per_operation(outcome, outcome.operations);
    };
    return {"Reader-writer lock",
            {{team.described() + ", " + title, "ns", {{{GlibcRwLock::name}, ratio}}}},
            contenders<OurRwLock, GlibcRwLock>(measure)};
}

struct OurSemaphores {
    static constexpr const char* name = "libxmp";
    explicit OurSemaphores(xmp::segment& segment) {
        xmp_semaphore_init(&pair[0], segment.native_handle(), 1, 0);
        xmp_semaphore_init(&pair[1], segment.native_handle(), 0, 0);
    }
    void wait(int which) { xmp_semaphore_wait(&pair[which]); }
    void post(int which) { xmp_semaphore_post(&pair[which]); }
    xmp_semaphore pair[2];
};

struct GlibcSemaphores {
    static constexpr const char* name = "sem_t";
    explicit GlibcSemaphores(xmp::segment&) {
        sem_init(&pair[0].semaphore, 1, 1);
        sem_init(&pair[1].semaphore, 1, 0);
    }
    void wait(int which) { sem_wait(&pair[which].semaphore); }
    void post(int which) { sem_post(&pair[which].semaphore); }
    struct {
        alignas(apart) sem_t semaphore;
    } pair[2];
};

// Each process waits for its own semaphore, and posts the next one's.
Case in_turn(Team team, const char* title, double ratio) {
    const auto measure = [=]<class Semaphores>(double seconds) {
        const Arena<Semaphores> arena;
        Semaphores& semaphores = arena.adapter();
        const Outcome outcome = run(team, seconds, [&](int index, const Stop& stop) {
            Tally tally;
            const int next = (index + 1) % team.processes;
            for (bool last = false; !last; ++tally.operations) {
                semaphores.wait(index);
                last = stop.load(std::memory_order_relaxed);
                semaphores.post(next);
            }
            return tally;
        });
        return per_operation(outcome, outcome.operations);
    };
    return {"Semaphore",
            {{title, "ns", {{{GlibcSemaphores::name}, ratio}}}},
            contenders<OurSemaphores, GlibcSemaphores>(measure)};
}

struct Message {
    uint64_t number;  // 0 for the last
    char rest[56];
};

constexpr unsigned capacity = 256;

struct OurQueue {
    static constexpr const char* name = "libxmp";
    void send(const Message& message) {
        xmp_queue_send(queue.native_handle(), &message, sizeof message);
    }
    void receive(Message& message) {
        xmp_queue_receive(queue.native_handle(), &message, sizeof message, nullptr);
    }
    xmp::segment segment = private_segment();
    xmp::queue<Message> queue{segment, "queue", capacity};
};

struct BoostQueue {
    using Queue = boost::interprocess::message_queue;
    static constexpr const char* name = "Boost";
    BoostQueue() { Queue::remove(file.c_str()); }
    void send(const Message& message) { queue.send(&message, sizeof message, 0); }
    void receive(Message& message) {
        Queue::size_type size = 0;
        unsigned priority = 0;
        queue.receive(&message, sizeof message, size, priority);
    }
    std::string file = "xmp-bench-queue-" + std::to_string(getpid());
    Queue queue{boost::interprocess::create_only, file.c_str(), capacity, sizeof(Message)};
};

struct Pipe {
    static constexpr const char* name = "pipe";
    Pipe() { verify(pipe(ends) == 0, "cannot make a pipe"); }
    Pipe(const Pipe&) = delete;
    Pipe& operator=(const Pipe&) = delete;
    ~Pipe() {
        close(ends[0]);
        close(ends[1]);
    }
    void send(const Message& message) { whole(write(ends[1], &message, sizeof message)); }
    void receive(Message& message) { whole(read(ends[0], &message, sizeof message)); }
    static void whole(ssize_t size) {
        if (size != sizeof(Message)) {
            verify(false, "the pipe split a message");
        }
    }
    int ends[2] = {};
};

Case messages(Team team, std::vector<Target> targets) {
    const auto measure = [=]<class Queue>(double seconds) {
        Queue queue;
        const Outcome outcome = run(team, seconds, [&](int index, const Stop& stop) {
            Message message{};
            uint64_t count = 0;
            do {
                if (index == 0) {
                    message.number = stop.load(std::memory_order_relaxed) ? 0 : count + 1;
                    queue.send(message);
                } else {
                    queue.receive(message);
                }
            } while (message.number == ++count);
            return Tally{count};
        });
        verify(outcome.tallies[0].operations == outcome.tallies[1].operations,
               std::string(Queue::name) + " lost a message");
        return per_operation(outcome, outcome.tallies[0].operations);
    };
    return {"Queue",
            {{"64-byte messages, " + team.described(), "ns", std::move(targets)}},
            contenders<OurQueue, BoostQueue, Pipe>(measure)};
}

}  // namespace

void add_kin_cases(std::vector<Case>& cases) {
    cases.push_back(reading({1}, "reading", 0, 1.4));
    cases.push_back(reading({4}, "reading", 0, 5));
    cases.push_back(reading({4}, "1% writes", 100, 3));
    cases.push_back(reading({4}, "10% writes", 10, 1));
    cases.push_back(reading({1}, "writing", 1, 0.8));
    cases.push_back(in_turn({1}, "alone", 0.95));
    cases.push_back(in_turn({2}, "2 processes in turn", 3));
    cases.push_back(messages({2}, {{{BoostQueue::name}, 1.5}, {{Pipe::name}, 4}}));
}

}  // namespace bench
