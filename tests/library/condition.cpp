// The condition variable among living processes, on every machine.
#include "fixtures.hpp"

using namespace test;

namespace {

// Tickets that waiters queue for. All but the constructor is for children.
struct Office {
    explicit Office(const Machine& machine) : segment(machine) {}

    void lock() const { MUST_EQ(xmp_mutex_lock_data(mutex, tickets, sizeof *tickets), 0); }
    void unlock() const { MUST_EQ(xmp_mutex_unlock_data(mutex, tickets, sizeof *tickets), 0); }

    void wait_on(xmp_cond* changed) const {
        xmp_cache_writeback(tickets, sizeof *tickets);
        MUST_EQ(xmp_cond_wait(changed, mutex), 0);
        xmp_cache_invalidate(tickets, sizeof *tickets);
    }

    // It reports with the mutex held, so whoever locks next finds it waiting.
    Process customer() const {
        Process process([&](Channel& parent) {
            lock();
            parent.send();
            while (*tickets == 0) {
                wait_on(cond);
            }
            --*tickets;
            unlock();
        });
        process.receive();
        return process;
    }

    std::vector<Process> customers(int count) const {
        std::vector<Process> all;
        all.reserve(static_cast<size_t>(count));
        for (int i = 0; i < count; ++i) {
            all.push_back(customer());
        }
        return all;
    }

    const Segment segment;
    xmp_mutex* mutex = segment.mutex();
    xmp_cond* cond = segment.cond();
    int* tickets = segment.data<int>();
};

}  // namespace

TEST_SUITE_BEGIN("condition");

// The word counts at most 63 waiters.
TEST_CASE("each signal, sent without the mutex, serves one more of few or many waiters") {
    const Office office(each_machine());
    for (const int count : {1, 3, 70}) {
        std::vector<Process> customers = office.customers(count);
        CHECK(in_child([&] {
                  for (int i = 0; i < count; ++i) {
                      add(office.mutex, office.tickets, 1);
                      MUST_EQ(xmp_cond_signal(office.cond), 0);
                  }
              }) == 0);
        for (Process& customer : customers) {
            REQUIRE(customer.join() == 0);
        }
    }
}

TEST_CASE("one broadcast, sent with the mutex, serves few or many waiters") {
    const Office office(each_machine());
    for (const int count : {70, 2}) {
        std::vector<Process> customers = office.customers(count);
        CHECK(in_child([&] {
                  office.lock();
                  *office.tickets = count;
                  MUST_EQ(xmp_cond_broadcast(office.cond), 0);
                  office.unlock();
              }) == 0);
        for (Process& customer : customers) {
            REQUIRE(customer.join() == 0);
        }
    }
}

TEST_CASE("a signal with no waiter is forgotten, and a timed wait ends late, with the mutex") {
    const Office office(each_machine());
    CHECK(xmp_cond_signal(office.cond) == 0);
    CHECK(xmp_cond_broadcast(office.cond) == 0);
    CHECK(in_child([&] {
              office.lock();
              for (const uint64_t ns : {uint64_t{0}, uint64_t{1}, 5 * millisecond}) {
                  MUST(nanoseconds_in([&] {
                           MUST_EQ(xmp_cond_wait_for(office.cond, office.mutex, ns), ETIMEDOUT);
                       }) >= ns);
                  MUST_EQ(xmp_mutex_owner(office.mutex), xmp_core_id(office.segment.get()));
              }
              MUST(last_error_says("before any signal"));
          }) == 0);
}

TEST_CASE("waits that have timed out take no signal from a waiter who stays") {
    const Office office(each_machine());
    Process customer = office.customer();
    CHECK(in_child([&] {
              office.lock();
              for (int i = 0; i < 100; ++i) {
                  MUST_EQ(xmp_cond_wait_for(office.cond, office.mutex, 0), ETIMEDOUT);
              }
              office.unlock();
              add(office.mutex, office.tickets, 1);
              MUST_EQ(xmp_cond_signal(office.cond), 0);
          }) == 0);
    CHECK(customer.join() == 0);
}

TEST_CASE("producers and consumers pass every item through a buffer of two") {
    const Office office(each_machine());
    xmp_cond* room = office.segment.cond("room");
    CHECK(failures_among(6, [&](int index) {
              const bool produces = index < 3;
              for (int item = 0; item < 400; ++item) {
                  office.lock();
                  while (*office.tickets == (produces ? 2 : 0)) {
                      office.wait_on(produces ? room : office.cond);
                  }
                  *office.tickets += produces ? 1 : -1;
                  MUST(*office.tickets >= 0 && *office.tickets <= 2);
                  office.unlock();
                  MUST_EQ(xmp_cond_signal(produces ? office.cond : room), 0);
              }
          }) == 0);
    CHECK(fresh(office.tickets) == 0);
}

TEST_CASE("a wait needs the mutex, and one of the same segment") {
    const Machine& machine = each_machine();
    const Office office(machine);
    const Office other(machine);
    CHECK_REFUSED(xmp_cond_wait_for(office.cond, office.mutex, 0), EPERM, "does not hold");
    REQUIRE(xmp_mutex_trylock(other.mutex) == 0);
    CHECK_REFUSED(xmp_cond_wait_for(office.cond, other.mutex, 0), EINVAL, "different segments");
    CHECK(xmp_mutex_unlock(other.mutex) == 0);
}
