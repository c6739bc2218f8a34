#include "worker.hpp"

#include <unistd.h>

#include <cerrno>
#include <thread>

#include "books.hpp"
#include "monitor.hpp"
#include "other_locks.hpp"
#include "queues.hpp"
#include "quiet_rounds.hpp"
#include "sabotage.hpp"
#include "team.hpp"

namespace stress {
namespace {

template <class Body>
void reporting(const Oracle& oracle, size_t actor, Body body) {
    try {
        body();
    } catch (const std::exception& error) {
        oracle.fail(std::string(error.what()) + " (actor " + std::to_string(actor) + ')');
        _exit(1);
    }
}

class Actor {
public:
    explicit Actor(Context& context)
        : context_(context),
          team_(context),
          other_locks_(context),
          queues_(context),
          books_(context) {}

    void run() {
        team_.join();
        if (context_.plan.kill) {
            const size_t process = context_.plan.process_of(context_.actor);
            spoil_robust_list(fate_of(process, context_.oracle.restarts[process]));
        }
        while (!context_.oracle.run().stopping) {
            context_.timed([&] { step(); });
        }
        wind_down();
        team_.leave();
        if (context_.plan.no_timer) {
            QuietRounds(context_).run();
        }
        context_.facts().doing = "ending";
    }

private:
    void step() {
        const uint64_t roll = context_.below(600);
        if (roll >= 520) {
            books_.step();
        } else if (roll >= 320) {
            queues_.step();
        } else if (roll >= 200) {
            other_locks_.step();
        } else if (roll < 130) {
            update(any_monitor());
        } else if (roll < 155) {
            update_nested();
        } else if (roll < 165) {
            await_update();
        } else if (roll < 180) {
            misuse();
        } else if (roll < 194) {
            team_.arrive(context_.patience());
        } else if (roll < 196) {
            team_.leave();
            team_.join();
        } else if (roll < 197) {
            send_visitor();
        } else if (roll < 198) {
            reopen();
        } else if (context_.actor < context_.plan.procs) {  // one thread of each process
            use_scratch_segment();
        }
    }

    // Others may be waiting without a timeout, for an update or for this core's arrival.
    void wind_down() {
        context_.facts().settled = true;
        const auto settled = [](const ActorFacts& actor) { return actor.settled.load(); };
        while (!std::ranges::all_of(context_.oracle.actors, settled)) {
            update(any_monitor());
            if (!team_.settled()) {
                team_.arrive(5'000'000);
            }
            sched_yield();
            ++context_.facts().operations;
        }
    }

    size_t any_monitor() { return context_.below(context_.plan.objects); }

    // Each use looks the objects up again, so lookups race with creation and with kills.
    void update(size_t index) {
        if (Monitor monitor(context_, index); monitor.enter()) {
            monitor.update();
            monitor.leave();
        }
    }

    void update_nested() {
        const size_t outer = any_monitor();
        const size_t inner = any_monitor();
        if (Monitor monitor(context_, outer); monitor.enter()) {
            if (inner > outer) {
                update(inner);
            }
            monitor.update();
            monitor.leave();
        }
    }

    void await_update() {
        if (Monitor monitor(context_, any_monitor()); monitor.enter() && monitor.await_update()) {
            monitor.leave();
        }
    }

    void misuse() {
        Monitor monitor(context_, any_monitor());
        if (monitor.enter()) {
            monitor.misuse_as_owner();
            monitor.leave();
        }
        monitor.misuse_as_stranger();
    }

    // A short-lived thread, which takes a core id and gives it back.
    void send_visitor() {
        std::thread([&] {
            reporting(context_.oracle, context_.actor, [&] { update(any_monitor()); });
        }).join();
    }

    void reopen() {
        context_.facts().doing = "opening the segment again";
        xmp_segment* again = nullptr;
        require_success(xmp_segment_open(&again, context_.plan.segment.c_str(), nullptr),
                        "xmp_segment_open");
        require(again == context_.segment, "wrong result: a second open gave another handle");
        require_success(xmp_segment_close(again), "xmp_segment_close");
    }

    // Processes race, and are killed, while they create a segment and its objects.
    void use_scratch_segment() {
        context_.facts().doing = "using the scratch segment";
        const std::string name = context_.plan.scratch();
        xmp_segment_options options = XMP_SEGMENT_OPTIONS_INIT;
        require_success(xmp_segment_get_options(context_.segment, &options),
                        "xmp_segment_get_options");
        options.flags = 0;
        options.size = 16 << 10;
        xmp_segment* scratch = nullptr;
        require_success(xmp_segment_open(&scratch, name.c_str(), &options), "xmp_segment_open");
        for (int i = 0; i < 3; ++i) {
            stamp(scratch, 1 + context_.below(8));
        }
        require_success(xmp_segment_close(scratch), "xmp_segment_close");
        if (context_.one_in(2)) {
            const int result = xmp_segment_unlink(name.c_str());
            require_success(result == ENOENT ? 0 : result, "xmp_segment_unlink");
        }
    }

    // A block holds 0 or its own number, unless two names were given the same memory.
    void stamp(xmp_segment* scratch, uint64_t number) const {
        const std::string name = std::to_string(number);
        xmp_mutex* mutex = nullptr;
        void* block = nullptr;
        require_success(xmp_segment_mutex(scratch, (name + ".lock").c_str(), &mutex),
                        "xmp_segment_mutex");
        require_success(xmp_segment_data(scratch, name.c_str(), sizeof number, &block),
                        "xmp_segment_data");
        auto* value = static_cast<uint64_t*>(block);
        const int result = xmp_mutex_lock_data(mutex, value, sizeof number);
        const bool told = result == EOWNERDEAD && context_.plan.kill;
        require_success(told ? xmp_mutex_consistent(mutex) : result, "a lock of a new mutex");
        require(told || *value == 0 || *value == number, "bad data: a new block is not its own");
        *value = number;
        require_success(xmp_mutex_unlock_data(mutex, value, sizeof number),
                        "xmp_mutex_unlock_data");
    }

    Context& context_;
    Team team_;
    OtherLocks other_locks_;
    Queues queues_;
    Books books_;
};

}  // namespace

void work(const Plan& plan, const Oracle& oracle, size_t process) {
    xmp_segment* segment = nullptr;
    reporting(oracle, process, [&] {
        require_success(xmp_segment_open(&segment, plan.segment.c_str(), nullptr),
                        "xmp_segment_open");
    });
    const auto act = [&](size_t thread) {
        const size_t actor = plan.actor(process, thread);
        const uint64_t token = oracle.token_of(actor);
        Context context{plan,  oracle, segment,
                        actor, token,  std::mt19937_64(plan.seed * 0x9E3779B97F4A7C15 + token)};
        reporting(oracle, actor, [&] { Actor(context).run(); });
    };
    std::vector<std::jthread> threads;
    for (size_t thread = 1; thread < plan.threads; ++thread) {
        threads.emplace_back(act, thread);
    }
    act(0);
    threads.clear();
    reporting(oracle, process,
              [&] { require_success(xmp_segment_close(segment), "xmp_segment_close"); });
}

}  // namespace stress
