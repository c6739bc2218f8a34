// Single calls in their everyday outcomes, the failing ones too, made by one process.
#include <sys/sem.h>

#include <thread>

#include "queue_adapters.hpp"
#include "rwlock_adapters.hpp"
#include "semaphore_adapters.hpp"
#include "support/process.hpp"

namespace bench {
namespace {

// Repeats `call`, which says whether it had the result that the case is about.
template <class Call>
[[gnu::noinline, gnu::aligned(64)]] Tally repeat(Call call, const Stop& stop) {
    uint64_t operations = 0;
    uint64_t surprises = 0;
    for (; !stop.load(std::memory_order_relaxed); ++operations) {
        surprises += call() ? 0 : 1;
    }
    return {operations, static_cast<double>(surprises)};
}

template <class Call>
std::vector<Figure> time_calls(double seconds, Call call) {
    const Outcome outcome =
        run({1}, seconds, [&](int, const Stop& stop) { return repeat(call, stop); });
    verify(outcome.tallies[0].figure == 0, "a call had another result than the one being timed");
    return per_operation(outcome, outcome.operations);
}

Case row(const std::string& title, double ratio, std::vector<Contender> both) {
    return sliced_if(
        true, {"Single calls", {{title, "ns", {{{both.at(1).name}, ratio}}}}, std::move(both)});
}

// So that its tables, and its segment's, are not as new.
template <class Adapter>
void use(Adapter& it) {
    if constexpr (requires { it.read(); }) {
        it.read(), it.unlock();
    } else if constexpr (requires { it.lock(); }) {
        it.lock(), it.unlock();
    } else if constexpr (requires { it.borrow(); }) {
        it.borrow();
    } else {
        it.wait(0), it.post(0);
    }
}

// Another process first runs `set_up(adapter)`, and keeps what that locks.
template <class Ours, class Peer, class SetUp, class Call>
Case calls(const char* title, double ratio, SetUp set_up, Call call) {
    return row(title, ratio, contenders<Ours, Peer>([=]<class Adapter>(double seconds) {
                   const Arena<Adapter> arena;
                   Adapter& adapter = arena.adapter();
                   used_by(64, [&] { use(adapter); });
                   const test::Process other([&](test::Channel& parent) {
                       set_up(adapter);
                       parent.send();
                       pause();
                   });
                   other.receive();
                   return time_calls(seconds, [&adapter, call] { return call(adapter); });
               }));
}

constexpr auto untouched = [](auto& /*adapter*/) {};
constexpr auto locked = [](auto& it) { it.lock(); };
constexpr auto is_busy = [](auto& it) { return it.try_lock() == EBUSY; };
constexpr auto lock_and_unlock = [](auto& it) { return it.lock() == 0 && it.unlock() == 0; };

template <size_t count>
Case segments_in_turn() {
    return row("lock and unlock, in " + std::to_string(count) + " segments in turn", 1.3,
               contenders<OurMutex, PlainMutex>([]<class Lock>(double seconds) {
                   const Arena<Lock> arenas[count];
                   return time_calls(seconds, [&, turn = size_t{0}]() mutable {
                       return lock_and_unlock(arenas[turn++ % count].adapter());
                   });
               }));
}

struct OurCppMutex {
    static constexpr const char* name = "libxmp";
    explicit OurCppMutex(xmp::segment& segment) : mutex(segment) {}
    int lock() { return mutex.lock(), 0; }
    int unlock() { return mutex.unlock(), 0; }
    xmp::mutex mutex;
};

void add_mutex_calls(std::vector<Case>& cases) {
    cases.push_back(
        calls<OurCppMutex, PlainMutex>("lock and unlock, from C++", 2, untouched, lock_and_unlock));
    cases.push_back(segments_in_turn<2>());
    cases.push_back(segments_in_turn<4>());
    cases.push_back(calls<OurMutex, PlainMutex>(
        "a new thread's first lock, with its start and end", 0.9, untouched, [](auto& it) {
            bool right = false;
            std::thread([&] { right = lock_and_unlock(it); }).join();
            return right;
        }));
    cases.push_back(calls<OurMutex, PlainMutex>("trylock and unlock", 1, untouched, [](auto& it) {
        return it.try_lock() == 0 && it.unlock() == 0;
    }));
    cases.push_back(calls<OurMutex, PlainMutex>("trylock on a held mutex", 0.8, locked, is_busy));
    cases.push_back(
        calls<OurMutex, RobustMutex>("the same beside a robust mutex", 0.8, locked, is_busy));
    cases.push_back(
        calls<OurMutex, PlainMutex>("timed lock that has no time", 1, locked,
                                    [](auto& it) { return it.lock_at_once() == ETIMEDOUT; }));
    cases.push_back(calls<OurRecursiveMutex, RecursiveMutex>("recursive mutex: lock and unlock", 1,
                                                             untouched, lock_and_unlock));
    cases.push_back(calls<OurRecursiveMutex, RecursiveMutex>(
        "recursive mutex: the same twice over", 1, untouched,
        [](auto& it) { return it.lock() == 0 && lock_and_unlock(it) && it.unlock() == 0; }));
}

void add_condition_calls(std::vector<Case>& cases) {
    const auto add = [&](const char* title, double ratio, auto call) {
        cases.push_back(calls<OurMonitor, GlibcMonitor>(title, ratio, untouched, call));
    };
    add("signal with no waiter", 0.8, [](auto& it) { return it.signal() == 0; });
    add("broadcast with no waiter", 0.8, [](auto& it) { return it.broadcast() == 0; });
    add("condition wait that has no time", 1, [](auto& it) {
        return it.lock() == 0 && it.wait_no_time() == ETIMEDOUT && it.unlock() == 0;
    });
}

void add_rwlock_calls(std::vector<Case>& cases) {
    const auto add = [&](const char* title, double ratio, auto set_up, auto call) {
        cases.push_back(calls<OurRwLock, GlibcRwLock>(title, ratio, set_up, call));
    };
    add("read lock twice over", 1, untouched, [](auto& it) {
        const bool taken = it.try_read() == 0 && it.try_read() == 0;
        it.unlock();
        it.unlock();
        return taken;
    });
    add(
        "tryrdlock under a writer", 0.8, [](auto& it) { it.write(); },
        [](auto& it) { return it.try_read() == EBUSY; });
    add(
        "trywrlock under a reader", 0.8, [](auto& it) { it.read(); },
        [](auto& it) { return it.try_write() == EBUSY; });
}

struct OurPool {
    static constexpr const char* name = "libxmp";
    explicit OurPool(xmp::segment& segment) {
        xmp_semaphore_init(&pool, segment.native_handle(), 1, XMP_SEMAPHORE_UNDO);
    }
    bool borrow() { return xmp_semaphore_wait(&pool) == 0 && xmp_semaphore_post(&pool) == 0; }
    xmp_semaphore pool;
};

// The only other semaphore whose permits come back.
struct SystemVPool {
    static constexpr const char* name = "System V";
    explicit SystemVPool(xmp::segment&) { verify(add(1), "cannot make a System V semaphore"); }
    SystemVPool(const SystemVPool&) = delete;
    SystemVPool& operator=(const SystemVPool&) = delete;
    ~SystemVPool() { semctl(id, 0, IPC_RMID); }
    bool add(short permits) const {
        sembuf change{0, permits, SEM_UNDO};
        return semop(id, &change, 1) == 0;
    }
    bool borrow() const { return add(-1) && add(1); }
    int id = semget(IPC_PRIVATE, 1, 0600);
};

void add_semaphore_calls(std::vector<Case>& cases) {
    cases.push_back(
        calls<OurSemaphores, GlibcSemaphores>("trywait with no permit", 0.8, untouched,
                                              [](auto& it) { return it.try_wait(1) == EBUSY; }));
    cases.push_back(calls<OurSemaphores, GlibcSemaphores>(
        "a semaphore's value", 1, untouched, [](auto& it) { return it.value(0) == 1; }));
    cases.push_back(calls<OurPool, SystemVPool>("take and post a pool's permit", 1, untouched,
                                                [](auto& it) { return it.borrow(); }));
}

template <bool sends>
Case queue_calls(const char* title) {
    return row(title, 0.8, contenders<OurQueue, BoostQueue>([]<class Queue>(double seconds) {
                   Queue queue;
                   return time_calls(seconds, [&, message = Message{}]() mutable {
                       if (sends) {
                           queue.send(message);
                       }
                       return queue.try_receive(message) == sends;
                   });
               }));
}

}  // namespace

void add_call_cases(std::vector<Case>& cases) {
    add_mutex_calls(cases);
    add_condition_calls(cases);
    add_rwlock_calls(cases);
    add_semaphore_calls(cases);
    cases.push_back(queue_calls<true>("send and receive"));
    cases.push_back(queue_calls<false>("receive from an empty queue"));
}

}  // namespace bench
