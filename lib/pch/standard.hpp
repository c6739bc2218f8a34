// Precompiled, since reading these takes half the time of a build. Each source still includes what
// it uses. <thread> stays out, because check/entry/std_threads.cpp reads it in its own way.
#include <algorithm>
#include <atomic>
#include <boost/interprocess/mapped_region.hpp>
#include <charconv>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <span>
#include <string>
#include <unordered_map>
#include <vector>
