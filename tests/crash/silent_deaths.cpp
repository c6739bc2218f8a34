// Deaths of which the kernel's robust list says nothing, and owners who only look dead.
#include <pthread.h>
#include <sys/resource.h>

#include <cstring>
#include <thread>

#include "isolation.hpp"
#include "support/seccomp.hpp"
#include "tools/stress/sabotage.hpp"

using namespace test;
using stress::Fate;

TEST_SUITE_BEGIN("silent-deaths");

namespace {

// As an overrun of its stack would.
void smash_list_head() {
    void* head = nullptr;
    size_t size = 0;
    MUST_EQ(syscall(SYS_get_robust_list, 0, &head, &size), 0);
    std::memset(head, 0xA4, size);
}

Process silent_owner_of(
    xmp_mutex* mutex, const std::function<void()>& first = [] {}) {
    return having_called([&] {
        first();
        const int result = xmp_mutex_lock(mutex);
        drop_robust_list();
        return result;
    });
}

// Long enough for several looks at the second witness.
int tries_to_rob(
    xmp_mutex* mutex, const std::function<void()>& first = [] {}) {
    return static_cast<int>(caller([&] {
                                first();
                                return xmp_mutex_lock_for(mutex, 120 * millisecond);
                            }).receive());
}

void reuse_descriptors() {
    close_files();
    for (int i = 0; i < 8; ++i) {
        MUST(memfd_create("log", 0) >= 0);
    }
}

}  // namespace

TEST_CASE("however the robust list fails, a mutex, a membership and an id are all recovered") {
    const std::pair<const char*, void (*)()> failures[] = {
        {"memory freed", [] {}},
        {"too long", [] { stress::spoil_robust_list(Fate::list_too_long); }},
        {"entry unmapped", [] { stress::spoil_robust_list(Fate::entry_unmapped); }},
        {"link smashed", [] { stress::spoil_robust_list(Fate::link_smashed); }},
        {"head smashed", smash_list_head},
    };
    const Machine& machine = each_machine();
    for (const auto& failure : failures) {
        INFO(std::string(failure.first));
        const Segment segment(small(4, machine));
        xmp_mutex* mutex = segment.mutex();
        xmp_barrier* barrier = segment.barrier(2);
        Process victim = having_called([&] {
            MUST_EQ(xmp_mutex_lock(mutex) + xmp_barrier_join(barrier), 0);
            failure.second();
            return 0;
        });
        const Process locker = waiter_for(mutex);
        const Process waiter = waiter_at(barrier);
        kill(victim.pid(), SIGKILL);
        if (&failure == failures) {
            stress::free_memory_of(victim.pid());
        }
        CHECK(locker.receive() == EOWNERDEAD);
        CHECK(waiter.receive() == EOWNERDEAD);
        CHECK(caller([&] { return xmp_core_id(segment.get()); }).receive() == 1);
    }
}

TEST_CASE("a silent death is found by calls that do not wait") {
    const Segment segment(small(2, each_machine()));
    xmp_mutex* mutex = segment.mutex();
    xmp_barrier* barrier = segment.barrier(1);
    xmp_queue* queue = segment.queue(1, 8);
    having_called([&] {
        MUST_EQ(xmp_mutex_lock(mutex) + xmp_barrier_join(barrier), 0);
        drop_robust_list();
        return 0;
    }).kill();
    SUBCASE("trylock") {
        CHECK(xmp_mutex_trylock(mutex) == EOWNERDEAD);
    }
    SUBCASE("the owner query") {
        CHECK(xmp_mutex_owner(mutex) == -1);
    }
    SUBCASE("a barrier's last arrival") {
        CHECK(xmp_barrier_wait_for(barrier, 0) == EOWNERDEAD);
    }
    SUBCASE("a newcomer to a full table") {
        CHECK(caller([&] { return xmp_core_id(segment.get()); }).receive() == 1);
    }
    SUBCASE("the first reservation, which needs an id from a full table") {
        void* place = nullptr;
        CHECK(xmp_queue_reserve(queue, &place, 0) == 0);
    }
}

TEST_CASE("a replacement does not pass a barrier on the arrival of a member that has just died") {
    const Segment segment;
    xmp_barrier* barrier = segment.barrier(2);
    for (int death = 0; death < 5; ++death) {
        Process member = asleep_in([=] {
            MUST_EQ(xmp_barrier_join(barrier), 0);
            drop_robust_list();
            return xmp_barrier_wait(barrier);
        });
        REQUIRE(xmp_barrier_broken_by(barrier) == -1);
        member.kill();
        CHECK(caller([=] { return xmp_barrier_wait(barrier); }).receive() == EOWNERDEAD);
        REQUIRE(xmp_barrier_reset(barrier) == 0);
    }
}

TEST_CASE("a process that had more segments open than the list can hold is missed in all") {
    const Segment first;
    xmp_mutex* mutex = first.mutex();
    Process owner = having_called([&] {
        rlimit files{};
        getrlimit(RLIMIT_NOFILE, &files);
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files);
        std::thread([&] {
            MUST_EQ(xmp_mutex_lock(mutex), 0);
            for (int i = 0; i < 1025; ++i) {
                const Name name;
                const xmp_segment_options options = small(1);
                xmp_segment* other = nullptr;
                MUST_EQ(xmp_segment_open(&other, name.c_str(), &options), 0);
                MUST_EQ(xmp_core_id(other), 0);
            }
            raise(SIGSTOP);
        }).detach();
        return 0;
    });
    int status = 0;
    REQUIRE(waitpid(owner.pid(), &status, WUNTRACED) == owner.pid());
    REQUIRE(WIFSTOPPED(status));
    owner.kill();
    CHECK(xmp_mutex_trylock(mutex) == EOWNERDEAD);
}

TEST_CASE("with no robust list at all, a process's death is recovered with no flag") {
    const Segment segment;
    xmp_mutex* mutex = segment.mutex();
    Process parent([&](Channel& channel) {
        deny(SYS_set_robust_list, ENOSYS);
        deny(SYS_get_robust_list, ENOSYS);
        Process owner = having_called([&] {
            MUST_EQ(try_open(segment.name()), 0);
            return xmp_mutex_lock(mutex);
        });
        MUST_EQ(tries_to_rob(mutex), ETIMEDOUT);
        owner.kill();
        channel.send(xmp_mutex_lock(mutex));
    });
    CHECK(parent.receive() == EOWNERDEAD);
}

TEST_CASE("a silent exec is a death") {
    const Segment segment;
    xmp_mutex* mutex = segment.mutex();
    const Process owner([=](Channel& parent) {
        parent.send(xmp_mutex_lock(mutex));
        drop_robust_list();
        exec_program({"sleep", "600"});
    });
    REQUIRE(owner.receive() == 0);
    CHECK(caller([=] { return xmp_mutex_lock(mutex); }).receive() == EOWNERDEAD);
}

TEST_CASE("closing or reusing descriptors neither robs an owner nor hides its death") {
    for (int form = 0; form < 8; ++form) {
        CAPTURE(form);
        const Segment segment;
        xmp_mutex* mutex = segment.mutex();
        const auto daemonise_if = [&](int bit) {
            return (form & bit) != 0 ? reuse_descriptors : +[] {};
        };
        if ((form & 1) != 0) {
            REQUIRE(xmp_segment_unlink(segment.name().c_str()) == 0);
        }
        Process owner = having_called([&] {
            daemonise_if(2)();
            const int result = xmp_mutex_lock(mutex);
            reuse_descriptors();
            drop_robust_list();
            return result;
        });
        CHECK(tries_to_rob(mutex, daemonise_if(4)) == ETIMEDOUT);
        kill(owner.pid(), SIGKILL);  // and it stays a zombie
        CHECK(caller([&] {
                  daemonise_if(4)();
                  return xmp_mutex_lock(mutex);
              }).receive() == EOWNERDEAD);
    }
}

TEST_CASE(
    "a child that closes or ends does not rob its parent, nor one that lives on hide its death") {
    const Segment segment;
    xmp_mutex* mutex = segment.mutex();
    Process owner([&](Channel& parent) {
        MUST_EQ(xmp_mutex_lock(mutex), 0);
        MUST_EQ(in_child([&] { MUST_EQ(xmp_segment_close(segment.get()), 0); }), 0);
        for (const auto make : {fork, _Fork}) {
            if (make() == 0) {
                parent.receive();  // until the test ends
                _exit(0);
            }
        }
        drop_robust_list();
        parent.send();
        stay_alive();
    });
    owner.receive();
    CHECK(tries_to_rob(mutex) == ETIMEDOUT);
    kill(owner.pid(), SIGKILL);
    CHECK(caller([=] { return xmp_mutex_lock(mutex); }).receive() == EOWNERDEAD);
    owner.send();
    owner.send();
}

TEST_CASE("a thread that keeps closing descriptors cannot make others rob an owner") {
    for (const bool named : {true, false}) {
        const Segment segment;
        xmp_barrier* barrier = segment.barrier(2);
        const Process member = member_of(barrier);
        REQUIRE((named || xmp_segment_unlink(segment.name().c_str()) == 0));
        CHECK(in_child([&] {
                  std::thread([] {
                      for (;;) {
                          closefrom(3);
                          close(open("/dev/null", O_RDONLY));
                      }
                  }).detach();
                  const auto ask = [=] {
                      for (int i = 0; i < 10'000; ++i) {
                          MUST_EQ(xmp_barrier_broken_by(barrier), -1);
                      }
                  };
                  const std::jthread others[] = {std::jthread(ask), std::jthread(ask)};
              }) == 0);
    }
}

TEST_CASE("a forked child that gives up its rights is missed from another PID namespace") {
    if (lacking(geteuid() == 0 && in_child([] { MUST(isolate(CLONE_NEWPID)); }) == 0, "root")) {
        return;
    }
    const Segment segment;
    xmp_mutex* mutex = segment.mutex();
    silent_owner_of(mutex, [] { MUST_EQ(setuid(65534), 0); }).kill();
    CHECK(contained([=](Channel& parent) { parent.send(xmp_mutex_lock(mutex)); }).receive() ==
          EOWNERDEAD);
}

TEST_CASE("a stopped owner is not robbed by the second witness") {
    const Segment segment;
    Process owner = silent_owner_of(segment.mutex());
    owner.stop();
    CHECK(tries_to_rob(segment.mutex()) == ETIMEDOUT);
}

TEST_CASE("a silent death is seen from another PID namespace, and no pid there is mistaken") {
    if (lacking(in_child([] { MUST(isolate(CLONE_NEWPID)); }) == 0, "PID namespaces")) {
        return;
    }
    const Segment segment;
    xmp_mutex* mutex = segment.mutex();
    REQUIRE(xmp_segment_unlink(segment.name().c_str()) == 0);
    Process owner = silent_owner_of(mutex);
    const Process blind = contained([=](Channel& parent) {
        close_files();
        parent.send(xmp_mutex_lock_for(mutex, 120 * millisecond));
    });
    CHECK(blind.receive() == ETIMEDOUT);
    owner.kill();
    CHECK(contained([=](Channel& parent) { parent.send(xmp_mutex_lock(mutex)); }).receive() ==
          EOWNERDEAD);
}

// In so large a table, only processes that have run lately are asked about.
TEST_CASE("among many idle processes, a condition's waiter learns of a silent death") {
    const Segment segment;
    xmp_mutex* mutex = segment.mutex();
    xmp_cond* cond = segment.cond();
    std::vector<Process> idle;
    while (idle.size() < 100) {
        idle.push_back(having_called([=] {
            const int result = xmp_mutex_lock(mutex) + xmp_mutex_unlock(mutex);
            return drop_robust_list(), result;
        }));
    }
    const Process waiter =
        asleep_in([=] { return xmp_mutex_lock(mutex) + xmp_cond_wait(cond, mutex); });
    usleep(600'000);
    CHECK_FALSE(waiter.has_news());
    kill(idle[50].pid(), SIGKILL);  // it stays a zombie
    CHECK(waiter.receive() == 0);
}

TEST_SUITE_END();
