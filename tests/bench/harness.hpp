// Runs a contender in real processes. Every contender gets the same start, stop and work.
#pragma once

#include <sys/mman.h>

#include <atomic>
#include <cstdint>
#include <functional>
#include <new>
#include <string>
#include <vector>

#include <xmp/xmp.hpp>

namespace bench {

double now_ns();
double cpu_ns();  // of the calling process

// The CPUs in the affinity mask.
int cpu_count();

double quantile(std::vector<double> values, double fraction);

// Computes for a while, touching no memory. All contenders share this one copy, so that code
// alignment favours none.
void work(uint64_t steps);
uint64_t steps_for_ns(double ns);

// It has no name by the time it is returned, so nothing is left however the benchmark ends.
xmp::segment private_segment(xmp::segment::options options = {});

// A T that forked children share.
template <class T>
class Shared {
public:
    template <class... Arguments>
    explicit Shared(Arguments&&... arguments) {
        void* memory =
            mmap(nullptr, sizeof(T), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
        if (memory == MAP_FAILED) {
            throw std::bad_alloc();
        }
        object_ = new (memory) T(arguments...);
    }
    Shared(const Shared&) = delete;
    Shared& operator=(const Shared&) = delete;
    ~Shared() {
        object_->~T();
        munmap(object_, sizeof(T));
    }

    T& operator*() const { return *object_; }
    T* operator->() const { return object_; }

private:
    T* object_;
};

// Keeps things apart, even from a prefetcher that fetches lines in pairs.
inline constexpr size_t apart = 256;

enum class Crowd { none, busy_neighbours, one_cpu };

struct Team {
    int processes;
    Crowd crowd = Crowd::none;

    std::string described() const;
};

struct Tally {
    uint64_t operations = 0;
    double figure = 0;  // for the case's own use
};

struct Outcome {
    std::vector<Tally> tallies;
    uint64_t operations;  // of all processes
    double wall_ns;
    double cpu_ns;
};

using Stop = std::atomic<bool>;

// Starts the processes together, spread over the CPUs but free to move, and raises `stop` after
// `seconds`. Each first runs `prepare`, untimed.
Outcome run(
    Team team, double seconds, const std::function<Tally(int index, const Stop&)>& body,
    const std::function<void()>& prepare = [] {});

// Has that many processes each make the call, and runs `body` while they are all alive and idle.
void among(int processes, const std::function<void()>& call, const std::function<void()>& body);

inline void used_by(int processes, const std::function<void()>& call) {
    among(processes, call, [] {});
}

// Throws unless the result is right.
void verify(bool right, const std::string& complaint);

}  // namespace bench
