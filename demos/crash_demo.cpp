// The scenes of ./run demo: what happens to the others when a process is killed, under
// process-shared pthreads and under libxmp. Every figure that it prints is measured.
#include <pthread.h>
#include <sched.h>
#include <sys/wait.h>
#include <unistd.h>

#include <atomic>
#include <csignal>
#include <cstdio>
#include <numeric>

#include <xmp/xmp.hpp>

#include "support/support.hpp"

namespace {

constexpr size_t workers = 4;
constexpr long additions = 100'000;  // by each worker
constexpr double deadline = 1;       // seconds with no progress

struct Ledger {
    volatile long added[workers];
    volatile long total;  // the sum of those, except in the middle of an update
};

// The shared memory of one scene.
struct Stage {
    Ledger ledger;
    std::atomic<int> repairs;
    std::atomic<double> killed_at;
    std::atomic<double> survived_at;
    pthread_mutex_t mutex;
    pthread_rwlock_t rwlock;
    pthread_barrier_t barrier;
};

class Scene {
public:
    Scene() = default;
    Scene(const Scene&) = delete;
    Scene& operator=(const Scene&) = delete;
    ~Scene() { close(file_); }

    xmp::segment& segment() { return segment_; }
    Stage& stage() { return stage_; }

    [[noreturn]] void die() {
        stage_.killed_at = program::seconds_now();
        raise(SIGKILL);
        std::abort();
    }

    // Each worker makes its additions through `locked(update)`. With `kills`, worker 0 dies in the
    // middle of one, and another process takes over its share.
    template <class Locked>
    std::string count(bool kills, Locked locked) {
        Ledger& ledger = stage_.ledger;
        const bool ended = play(workers, [&](size_t me) {
            while (ledger.added[me] < additions) {
                locked([&] {
                    const long total = ledger.total;
                    const long mine = ledger.added[me] + 1;
                    ledger.added[me] = mine;
                    if (kills && me == 0 && mine == additions / 2) {
                        die();
                    }
                    if (mine % 10'000 == 0) {
                        sched_yield();  // so that the workers overlap even on one CPU
                    }
                    ledger.total = total + 1;
                });
            }
        });
        const long expected = additions * long{workers};
        const std::string counted =
            "counted " + std::to_string(ledger.total) + " of " + std::to_string(expected);
        if (!ended) {
            return hang() + "; " + counted;
        }
        return counted +
               (ledger.total == expected
                    ? ", exact, with " + std::to_string(stage_.repairs) + " repair"
                    : "; " + std::to_string(expected - ledger.total) + " updates were lost");
    }

    void repair() {
        Ledger& torn = stage_.ledger;
        torn.total = std::accumulate(std::begin(torn.added), std::end(torn.added), 0L);
        ++stage_.repairs;
    }

    // Runs `enter` in a process of its own, and waits for that to end.
    template <class Enter>
    static void run_victim(Enter enter) {
        program::Crew victim(1, [&](size_t) { enter(); });
        while (!victim.wait(std::chrono::hours(1))) {
        }
    }

    // One process runs `enter`, in which it is killed. Then another runs `follow`.
    template <class Enter, class Follow>
    std::string after_death(Enter enter, const char* success, Follow follow) {
        run_victim(enter);
        const bool ended = play(1, [&](size_t) {
            follow();
            stage_.survived_at = program::seconds_now();
        });
        char time[32];
        std::snprintf(time, sizeof time, " %.1f ms after the kill",
                      1000 * (stage_.survived_at - stage_.killed_at));
        return ended ? success + std::string(time) : hang();
    }

private:
    static xmp::segment::options native() {
        xmp::segment::options options;
        options.backend = XMP_BACKEND_NATIVE;
        options.cache = XMP_CACHE_COHERENT;
        return options;
    }

    static std::string hang() {
        return "hung until the deadline of " + std::to_string(static_cast<int>(deadline)) + " s";
    }

    // Runs processes to their end, replacing any that is killed. False if they stop making
    // progress.
    bool play(size_t count, const program::Crew::Body& body) {
        long total = 0;
        double progressed = program::seconds_now();
        for (program::Crew crew(count, body); crew.running();) {
            const auto exit = crew.wait(std::chrono::milliseconds(20));
            if (exit && WIFSIGNALED(exit->status) && WTERMSIG(exit->status) == SIGKILL) {
                crew.start(exit->index);
            } else if (exit && exit->status != 0) {
                throw std::runtime_error(exit->described());
            }
            if (std::exchange(total, long{stage_.ledger.total}) != total || exit) {
                progressed = program::seconds_now();
            } else if (program::seconds_now() - progressed > deadline) {
                return false;
            }
        }
        return true;
    }

    int file_ = memfd_create("xmp_crash_demo", MFD_CLOEXEC);
    xmp::segment segment_ = xmp::segment::from_fd(file_, native());
    Stage& stage_ = segment_.data<Stage>("stage");
};

std::string no_lock() {
    return Scene().count(false, [](auto update) { update(); });
}

std::string pthread_mutex(int robustness) {
    Scene scene;
    pthread_mutex_t* mutex = &scene.stage().mutex;
    pthread_mutexattr_t attributes;
    pthread_mutexattr_init(&attributes);
    pthread_mutexattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    pthread_mutexattr_setrobust(&attributes, robustness);
    pthread_mutex_init(mutex, &attributes);
    return scene.count(true, [&](auto update) {
        if (pthread_mutex_lock(mutex) == EOWNERDEAD) {
            scene.repair();
            pthread_mutex_consistent(mutex);
        }
        update();
        pthread_mutex_unlock(mutex);
    });
}

std::string our_mutex() {
    Scene scene;
    xmp::mutex& mutex = scene.segment().mutex("mutex");
    return scene.count(true, [&](auto update) {
        mutex.lock([&] { scene.repair(); });
        update();
        mutex.unlock();
    });
}

constexpr const char* writer_got_in = "a writer had the lock";

std::string pthread_reader() {
    Scene scene;
    pthread_rwlock_t* lock = &scene.stage().rwlock;
    pthread_rwlockattr_t attributes;
    pthread_rwlockattr_init(&attributes);
    pthread_rwlockattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    pthread_rwlock_init(lock, &attributes);
    return scene.after_death(
        [&] {
            pthread_rwlock_rdlock(lock);
            scene.die();
        },
        writer_got_in, [&] { pthread_rwlock_wrlock(lock); });
}

std::string our_reader() {
    Scene scene;
    xmp::shared_mutex& lock = scene.segment().shared_mutex("rwlock");
    return scene.after_death(
        [&] {
            lock.lock_shared();
            scene.die();
        },
        writer_got_in, [&] { lock.lock(); });
}

constexpr const char* partner_was_told = "its partner was told";

std::string pthread_member() {
    Scene scene;
    pthread_barrier_t* barrier = &scene.stage().barrier;
    pthread_barrierattr_t attributes;
    pthread_barrierattr_init(&attributes);
    pthread_barrierattr_setpshared(&attributes, PTHREAD_PROCESS_SHARED);
    pthread_barrier_init(barrier, &attributes, 2);
    return scene.after_death([&] { scene.die(); }, partner_was_told,
                             [&] { pthread_barrier_wait(barrier); });
}

std::string our_member() {
    Scene scene;
    const auto join = [&] { return xmp::barrier(scene.segment(), "barrier", 2); };
    return scene.after_death(
        [&] {
            const xmp::barrier member = join();
            scene.die();
        },
        partner_was_told,
        [&] {
            try {
                join().arrive_and_wait();
            } catch (const xmp::owner_died&) {
                return;
            }
            throw std::runtime_error("a barrier opened without its dead member");
        });
}

// The victim is killed when it has erased half the entries.
std::string our_map() {
    constexpr long entries = 1000;
    Scene scene;
    const xmp::map<long, long> map(scene.segment(), "map", 512 << 10);
    for (long key = 0; key < entries; ++key) {
        map.put(key, key);
    }
    Scene::run_victim([&] {
        map.update([&](xmp::transaction& change) {
            for (long key = 0; key < entries / 2; ++key) {
                map.erase(change, key);
            }
            scene.die();
        });
    });
    if (scene.stage().killed_at == 0) {
        throw std::runtime_error("the map's writer ended before it was killed");
    }
    long found = 0;
    for (long key = 0; key < entries; ++key) {
        found += map.get(key) == key ? 1 : 0;
    }
    return std::to_string(found) + " of " + std::to_string(entries) + " entries, with no repair";
}

void say(const char* line) {
    std::puts(line);
    std::fflush(stdout);
}

void show(const char* who, const std::string& outcome) {
    std::printf("   %-24s%s\n", who, outcome.c_str());
    std::fflush(stdout);
}

}  // namespace

int main() {
    return program::run("xmp_crash_demo", [] {
        say("\n1. Four processes add to one total, with no lock.");
        show("no lock", no_lock());
        say("2. Under a process-shared mutex, one is killed in the middle of an update.");
        show("pthread mutex", pthread_mutex(PTHREAD_MUTEX_STALLED));
        say("3. The same kill. The next owner is told, and repairs the total.");
        show("libxmp mutex", our_mutex());
        say("\nTo be fair, glibc's robust mutex survives that too.");
        show("robust pthread mutex", pthread_mutex(PTHREAD_MUTEX_ROBUST));
        say("But nothing else in glibc has a robust form. Here a reader is killed:");
        show("pthread rwlock", pthread_reader());
        show("libxmp rwlock", our_reader());
        say("And here a member of a barrier:");
        show("pthread barrier", pthread_member());
        show("libxmp barrier", our_member());
        say("Last, a process is killed in the middle of emptying a shared map:");
        show("libxmp map", our_map());
        return program::exit_right;
    });
}
