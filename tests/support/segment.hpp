// Segments for tests: uniquely named, removed afterwards, and on every kind of machine.
#pragma once

#include <cstddef>
#include <cstdint>
#include <string>

#include <xmp/xmp.h>

#include "process.hpp"

namespace test {

struct Machine {
    const char* name;
    uint32_t backend;
    uint32_t cache;

    xmp_segment_options options(uint64_t seed = 0) const {
        xmp_segment_options result = XMP_SEGMENT_OPTIONS_INIT;
        result.backend = backend;
        result.cache = cache;
        result.seed = seed;
        return result;
    }
};

inline constexpr Machine native{"native", XMP_BACKEND_NATIVE, XMP_CACHE_COHERENT};
inline constexpr Machine s32c1i{"s32c1i", XMP_BACKEND_S32C1I, XMP_CACHE_COHERENT};
inline constexpr Machine writeback{"writeback", XMP_BACKEND_S32C1I, XMP_CACHE_WRITEBACK};
inline constexpr Machine writethrough{"writethrough", XMP_BACKEND_S32C1I, XMP_CACHE_WRITETHROUGH};

// Makes the rest of a test case run once on each machine, as a subcase.
const Machine& each_machine();

// A name that nothing else uses. Whatever has it is removed when this goes.
class Name {
public:
    Name();
    Name(const Name&) = delete;
    Name& operator=(const Name&) = delete;
    ~Name();

    const char* c_str() const { return text_.c_str(); }  // with no slash
    std::string path() const { return "/dev/shm/" + text_; }

private:
    std::string text_;
};

inline std::string bytes_of(const Name& name) {
    return contents(name.path());
}

// A new, open segment. Forked children inherit it. The lookups throw if they fail.
class Segment {
public:
    explicit Segment(const Machine& machine = native) : Segment(machine.options()) {}
    explicit Segment(const xmp_segment_options& options);
    ~Segment();

    xmp_segment* get() const { return handle_; }
    const Name& name() const { return name_; }

    xmp_mutex* mutex(const char* name = "mutex") const;
    xmp_barrier* barrier(unsigned count, const char* name = "barrier") const;
    xmp_cond* cond(const char* name = "cond") const;
    xmp_mutex* recursive_mutex(const char* name = "recursive") const;
    xmp_rwlock* rwlock(const char* name = "rwlock") const;
    xmp_semaphore* semaphore(unsigned value, unsigned flags = 0,
                             const char* name = "semaphore") const;
    xmp_queue* queue(unsigned capacity, size_t message_size, const char* name = "queue") const;
    void* bytes(size_t size, const char* name = "data") const;

    template <class T>
    T* data(const char* name = "data") const {
        return static_cast<T*>(bytes(sizeof(T), name));
    }

private:
    Name name_;
    xmp_segment* handle_ = nullptr;
};

// A value as it is in system memory.
template <class T>
T fresh(const T* shared) {
    xmp_cache_invalidate(shared, sizeof(T));
    return *shared;
}

// Whether xmp_last_error() has these words in it.
bool last_error_says(const std::string& words);

}  // namespace test
