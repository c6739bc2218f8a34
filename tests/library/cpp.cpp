// The C++ layer.
#include <unistd.h>

#include <atomic>

#include <xmp/xmp.hpp>

#include "fixtures.hpp"

using namespace std::chrono_literals;
using namespace test;
using std::chrono::steady_clock;
using std::chrono::system_clock;

namespace {

struct Account {
    int balance;
    int repairs;
};

struct Opened {
    explicit Opened(const Machine& machine) : segment(name.c_str(), machine.options()) {}
    const Name name;
    xmp::segment segment;
};

// The code of the std::system_error that `body` throws; 0 if it throws none.
template <class Body>
int code_of(Body body) {
    try {
        body();
    } catch (const std::system_error& error) {
        const bool died = dynamic_cast<const xmp::owner_died*>(&error) != nullptr;
        MUST(died == (error.code() == std::errc::owner_dead));
        return error.code().value();
    }
    return 0;
}

void abandon(xmp::mutex& mutex) {
    REQUIRE(in_child([&] { mutex.lock(); }) == 0);
}

// A process that dies in the middle of a change that has reached memory.
void tear(const xmp::guarded<Account>& account) {
    REQUIRE(in_child([&] {
                const auto held = account.lock();
                held->balance = -1;
                xmp_cache_writeback(&*held, sizeof(Account));
                _exit(0);
            }) == 0);
}

void mend(Account& torn) {
    torn.balance = torn.balance == -1 ? 100 : -2;
    ++torn.repairs;
}

// What would dangle does not compile.
template <class T>
constexpr bool gives_mutex = requires(T&& it) {
    std::forward<T>(it).mutex("");
};
template <class T>
constexpr bool gives_access = requires(T&& it) {
    std::forward<T>(it).lock();
};
static_assert(gives_mutex<xmp::segment&> && !gives_mutex<xmp::segment>);
static_assert(gives_access<xmp::guarded<int>&> && !gives_access<xmp::guarded<int>>);

static_assert(sizeof(xmp::mutex) == sizeof(xmp_mutex) && std::is_standard_layout_v<xmp::mutex>);
static_assert(sizeof(xmp::condition) == sizeof(xmp_cond));

}  // namespace

TEST_SUITE_BEGIN("cpp");

TEST_CASE("a segment moves, closes with its last owner, and throws the library's sentences") {
    const Name name;
    xmp::segment::options options;
    options.max_cores = 3;
    xmp_segment* handle = nullptr;
    {
        xmp::segment first(name.c_str(), options);
        handle = first.native_handle();
        xmp::segment moved = std::move(first);
        first = std::move(moved);
        CHECK(first.get_options().max_cores == 3);
        CHECK(first.array<int>("ints", 3)[2] == 0);
        CHECK_THROWS_WITH(first.mutex("ints"), doctest::Contains("is a data block, not a mutex"));
        CHECK(code_of([&] { first.array<int>("vast", SIZE_MAX / 2); }) == EOVERFLOW);
        CHECK(code_of([&] { first.mutex(std::string("a\0b", 3)); }) == EINVAL);
    }
    CHECK(xmp_core_id(handle) == -1);
    CHECK(xmp::segment::unlink(name.c_str()));
    CHECK_FALSE(xmp::segment::unlink(name.c_str()));
}

TEST_CASE("std::scoped_lock takes two mutexes in either order") {
    Opened it(each_machine());
    int& total = it.segment.data<int>("total");
    CHECK(failures_among(4, [&](int index) {
              xmp::mutex& one = it.segment.mutex(index % 2 == 0 ? "a" : "b");
              xmp::mutex& other = it.segment.mutex(index % 2 == 0 ? "b" : "a");
              for (int i = 0; i < 500; ++i) {
                  const std::scoped_lock both(one, other);
                  total = fresh(&total) + 1;
                  xmp_cache_writeback(&total, sizeof total);
              }
          }) == 0);
    CHECK(fresh(&total) == 2000);
}

TEST_CASE("std::unique_lock's timed calls take any duration and any clock") {
    Opened it(each_machine());
    xmp::mutex& mutex = it.segment.mutex("mutex");
    std::unique_lock held(mutex, std::try_to_lock);
    REQUIRE(held.owns_lock());
    CHECK_FALSE(mutex.try_lock());
    Process waiter([&](Channel& parent) {
        std::unique_lock lock(mutex, std::defer_lock);
        MUST(!lock.try_lock_for(-1s) && !lock.try_lock_for(std::chrono::hours::min()));
        MUST(!lock.try_lock_until(system_clock::time_point::min()));
        MUST(nanoseconds_in([&] { MUST(!lock.try_lock_for(1.5ms)); }) >= 1'500'000);
        const auto deadline = steady_clock::now() + 2ms;
        MUST(!lock.try_lock_until(deadline) && steady_clock::now() >= deadline);
        mutex.unlock();  // the hold that it was forked with
        MUST_EQ(code_of([&] { mutex.unlock(); }), EPERM);
        parent.send();
        MUST(lock.try_lock_until(system_clock::time_point::max()));
        MUST_EQ(code_of([&] { mutex.lock(); }), EDEADLK);
    });
    waiter.receive();
    waiter.await_sleep();
    held.unlock();
    CHECK(waiter.join() == 0);
}

TEST_CASE("a death throws, with every mutex unlocked, until a repair succeeds") {
    Opened it(each_machine());
    xmp::mutex& mutex = it.segment.mutex("mutex");
    xmp::mutex& sound = it.segment.mutex("sound");
    abandon(mutex);
    CHECK(in_child([&] {
              MUST_EQ(code_of([&] { const std::scoped_lock both(sound, mutex); }), EOWNERDEAD);
              MUST_EQ(code_of([&] { mutex.try_lock(); }), EOWNERDEAD);
              MUST_EQ(code_of([&] { const std::unique_lock lock(mutex, 1s); }), EOWNERDEAD);
              MUST_EQ(code_of([&] {
                          mutex.lock([] { throw std::system_error(EIO, std::generic_category()); });
                      }),
                      EIO);
              MUST(mutex.owner() == -1 && sound.owner() == -1);

              int repairs = 0;
              for (int i = 0; i < 2; ++i) {
                  mutex.lock([&] { repairs += mutex.owner() == it.segment.core_id() ? 1 : 0; });
                  mutex.unlock();
              }
              MUST_EQ(repairs, 1);
          }) == 0);
}

TEST_CASE("a condition's timed waits answer as the standard's do") {
    Opened it(each_machine());
    xmp::condition& changed = it.segment.condition("changed");
    CHECK(in_child([&] {
              std::unique_lock lock(it.segment.mutex("mutex"));
              MUST(changed.wait_for(lock, 1ms) == std::cv_status::timeout);
              MUST(changed.wait_until(lock, system_clock::now()) == std::cv_status::timeout);
              MUST(!changed.wait_for(lock, 1ms, [] { return false; }));
              MUST(changed.wait_until(lock, steady_clock::time_point::min(), [] { return true; }));
              lock.unlock();
              MUST_EQ(code_of([&] { changed.wait(lock); }), EPERM);
          }) == 0);
}

TEST_CASE("a wait that meets a death leaves its lock unlocked but fit for use") {
    Opened it(each_machine());
    xmp::mutex& mutex = it.segment.mutex("mutex");
    Process waiter([&](Channel& parent) {
        std::unique_lock lock(mutex);
        parent.send();
        MUST_EQ(code_of([&] { it.segment.condition("changed").wait(lock, [] { return false; }); }),
                EOWNERDEAD);
        MUST(!lock.owns_lock() && mutex.owner() == -1);
        MUST_EQ(code_of([&] { lock.lock(); }), EOWNERDEAD);
    });
    waiter.receive();
    abandon(mutex);
    CHECK(waiter.join() == 0);
}

TEST_CASE("guarded data needs no cache call from its users, even across waits") {
    Opened it(each_machine());
    const xmp::guarded<int> turn(it.segment, "turn");
    xmp::condition& changed = it.segment.condition("changed");
    CHECK(failures_among(3, [&](int index) {
              auto held = turn.lock();
              for (int round = 0; round < 100; ++round) {
                  held.wait(changed, [&](int now) { return now % 3 == index; });
                  ++*held;
                  held.notify_all(changed);
              }
          }) == 0);
    CHECK(*turn.try_lock().value() == 300);
}

TEST_CASE("guarded data can be tried for, and its access can move") {
    Opened it(each_machine());
    const xmp::guarded<int> number(it.segment, "number");
    {
        auto first = number.try_lock();
        REQUIRE(first.has_value());
        auto moved = std::move(*first);
        first.reset();
        *moved = 7;
        CHECK(in_child([&] { MUST(!number.try_lock() && !number.try_lock_for(1ms)); }) == 0);
        CHECK_FALSE(moved.wait_until(it.segment.condition("changed"), steady_clock::now(),
                                     [](int now) { return now != 7; }));
    }
    CHECK(in_child([&] { MUST_EQ(*number.lock(), 7); }) == 0);
}

TEST_CASE("torn data is refused without a repair, and mended once with one") {
    Opened it(each_machine());
    const xmp::guarded<Account> plain(it.segment, "account");
    const xmp::guarded<Account> mended(it.segment, "account", mend);
    tear(plain);
    CHECK(code_of([&] { (void)plain.try_lock(); }) == EOWNERDEAD);
    CHECK(in_child([&] { MUST_EQ(mended.lock()->balance, 100); }) == 0);
    CHECK(mended.try_lock().value()->repairs == 1);
}

TEST_CASE("a guarded wait mends what a dead owner tore, and then sees the result") {
    Opened it(each_machine());
    const xmp::guarded<Account> account(it.segment, "account", mend);
    Process waiter([&](Channel& parent) {
        auto held = account.lock();
        parent.send();
        held.wait(it.segment.condition("changed"),
                  [](const Account& now) { return now.balance != 0; });
        MUST_EQ(held->balance, 100);
    });
    waiter.receive();
    tear(account);
    CHECK(waiter.join() == 0);
}

TEST_CASE_TEMPLATE("an initialiser runs once among racing processes", Guarded,
                   xmp::guarded<Account>, xmp::shared_guarded<Account>) {
    Opened opened(each_machine());
    const Mapped<std::atomic<int>> runs;
    const auto initialise = [&](Account& account) {
        ++*runs.get();
        account.balance = 6;
    };
    // The last of them takes the data back to zeroes.
    CHECK(failures_among(6, [&](int) {
              const Guarded account(opened.segment, "account", nullptr, initialise);
              --account.lock()->balance;
          }) == 0);
    const Guarded account(opened.segment, "account", nullptr, initialise);
    CHECK(account.lock()->balance == 0);
    CHECK(*runs.get() == 1);
}

TEST_CASE_TEMPLATE(
    "an initialiser that is killed or throws starts again from zeroes, with no repair", Guarded,
    xmp::guarded<Account>, xmp::shared_guarded<Account>) {
    Opened opened(each_machine());
    const auto make = [&](const std::function<void()>& interruption) {
        return Guarded(opened.segment, "account", nullptr, [&](Account& account) {
            account.balance += 100;
            xmp_cache_writeback(&account, sizeof account);
            interruption();
        });
    };
    CHECK(code_of([&] { make([] { throw xmp::error(EIO, "no luck"); }); }) == EIO);
    Process first([&](Channel& parent) {
        make([&] {
            parent.send();
            stay_alive();
        });
    });
    first.receive();
    const Process heir = asleep_in([&] {
        const Guarded account = make([] {});
        return account.lock()->balance;
    });
    first.kill();
    CHECK(heir.receive() == 100);
}

TEST_CASE("an initialiser neither wipes data that is in use, nor hides its owner's death") {
    Opened opened(each_machine());
    const xmp::guarded<Account> plain(opened.segment, "account");
    plain.lock()->balance = 7;
    CHECK(in_child([&] {
              const auto held = plain.lock();
              raise(SIGKILL);
          }) == 128 + SIGKILL);
    const xmp::guarded<Account> newer(
        opened.segment, "account", [](Account& torn) { ++torn.repairs; },
        [](Account& blank) { blank.balance = 100; });
    const auto held = newer.lock();
    CHECK(held->balance == 7);
    CHECK(held->repairs == 1);
}

TEST_CASE("a barrier object is a membership: its end is harmless and its owner's death is not") {
    Opened it(each_machine());
    using result = xmp::barrier::result;
    xmp::barrier barrier(it.segment, "barrier", 2);
    Process partner(
        [&](Channel&) { MUST(!xmp::barrier(it.segment, "barrier", 2).arrive_and_wait()); });
    partner.await_sleep();
    CHECK(barrier.arrive_and_wait_for(0s) == result::serial);
    CHECK(partner.join() == 0);
    CHECK(barrier.arrive_and_wait_until(steady_clock::now()) == result::timed_out);

    Process victim([&](Channel& parent) {
        const xmp::barrier member(*barrier.native_handle());
        parent.send(it.segment.core_id());
        parent.receive();
    });
    const int64_t id = victim.receive();
    victim.kill();
    CHECK(code_of([&] { barrier.arrive_and_wait_for(0s); }) == EOWNERDEAD);
    CHECK(barrier.broken_by() == id);
    barrier.reset();
    CHECK(barrier.arrive_and_wait_for(0s) == result::timed_out);
}
