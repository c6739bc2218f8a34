// Costs that must not grow with the segment, and the price of the simulator.
#include <cstring>
#include <future>
#include <latch>
#include <thread>

#include "case.hpp"
#include "harness.hpp"

namespace bench {
namespace {

// The mean time of `step(0)` to `step(count - 1)`.
template <class Step>
double time_each(size_t count, Step step) {
    const double start = now_ns();
    for (size_t i = 0; i < count; ++i) {
        step(i);
    }
    return (now_ns() - start) / static_cast<double>(count);
}

// Keeps threads and large mappings out of the process that all contenders are forked from.
Figure in_child(const std::function<double()>& measure) {
    return {run({1}, 0, [&](int, const Stop&) { return Tally{1, measure()}; }).tallies[0].figure};
}

std::vector<Figure> time_directory(size_t objects) {
    xmp::segment::options options;
    options.size = 4 << 20;
    xmp::segment segment = private_segment(options);
    std::vector<std::string> names;
    names.reserve(objects);
    for (size_t i = 0; i < objects; ++i) {
        names.push_back("mutex-" + std::to_string(100'000 + i));
    }
    constexpr size_t timed = 500;  // the last ones
    for (size_t i = 0; i < objects - timed; ++i) {
        segment.mutex(names[i]);
    }
    const double create =
        time_each(timed, [&](size_t i) { segment.mutex(names[objects - timed + i]); });
    const double find =
        time_each(100'000, [&](size_t i) { segment.mutex(names[i * 7919 % objects]); });
    return {{find}, {create}};
}

// Threads arrive one by one and stay. The last 50 are timed.
double time_core_id(size_t cores) {
    const xmp::segment segment = private_segment();
    std::latch done(1);
    std::vector<std::jthread> threads;
    std::vector<double> times;
    for (size_t i = 0; i < cores; ++i) {
        std::promise<double> time;
        std::future<double> taken = time.get_future();
        threads.emplace_back([&, time = std::move(time)]() mutable {
            const double start = now_ns();
            time.set_value(segment.core_id() >= 0 ? now_ns() - start : -1);
            done.wait();
        });
        times.push_back(taken.get());
    }
    done.count_down();
    verify(quantile(times, 0) >= 0, "a thread got no core id");
    return quantile({times.end() - 50, times.end()}, 0.5);
}

Contender at_size(const char* name, size_t objects) {
    return {name, [=](double) {
                std::vector<Figure> figures = time_directory(objects);
                figures.push_back(in_child([&] { return time_core_id(objects / 10); }));
                return figures;
            }};
}

// Lock, add and unlock, with the rest of the segment allotted and all of it once written.
Figure time_simulated(uint32_t backend, uint32_t cache, size_t mebibytes, double seconds) {
    xmp::segment::options options;
    options.size = mebibytes << 20;
    options.backend = backend;
    options.cache = cache;
    return in_child([&] {
        xmp::segment segment = private_segment(options);
        xmp_mutex* mutex = segment.mutex("mutex").native_handle();
        auto& counter = segment.data<uint64_t>("counter");
        const size_t rest = static_cast<size_t>(options.size) - 4096;
        char* filler = segment.array<char>("rest", rest);
        std::memset(filler, 1, rest);
        xmp_cache_writeback(filler, rest);
        const auto add = [&](size_t) {
            xmp_mutex_lock_data(mutex, &counter, sizeof counter);
            ++counter;
            xmp_mutex_unlock_data(mutex, &counter, sizeof counter);
        };
        time_each(1000, add);
        const double estimate = time_each(1000, add);
        return time_each(static_cast<size_t>(seconds * 1e9 / estimate) + 1, add);
    });
}

Contender with_mebibytes(size_t mebibytes) {
    return {std::to_string(mebibytes) + " MiB", [=](double seconds) {
                return std::vector{
                    time_simulated(XMP_BACKEND_NATIVE, XMP_CACHE_COHERENT, mebibytes, seconds),
                    time_simulated(XMP_BACKEND_S32C1I, XMP_CACHE_COHERENT, mebibytes, seconds),
                    time_simulated(XMP_BACKEND_S32C1I, XMP_CACHE_WRITEBACK, mebibytes, seconds),
                    time_simulated(XMP_BACKEND_S32C1I, XMP_CACHE_WRITETHROUGH, mebibytes, seconds),
                };
            }};
}

// The first contender may cost at most twice the second.
Case comparison(const char* table, std::initializer_list<const char*> titles, Contender large,
                Contender small) {
    Case result{table, {}, {}};
    for (const char* title : titles) {
        result.rows.push_back({title, "ns", {{{small.name}, 0.5}}});
    }
    result.contenders = {std::move(large), std::move(small)};
    return result;
}

}  // namespace

void add_scale_cases(std::vector<Case>& cases) {
    cases.push_back(comparison("Scale", {"find an object", "create an object", "take a core id"},
                               at_size("10,000 objects, 1,000 cores", 10'000),
                               at_size("a tenth", 1'000)));
    cases.push_back(comparison("Simulator: lock, add and unlock",
                               {"native", "s32c1i", "writeback", "writethrough"},
                               with_mebibytes(100), with_mebibytes(1)));
}

}  // namespace bench
