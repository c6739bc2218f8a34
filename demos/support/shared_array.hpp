// Plain coherent memory, outside any segment, that a parent shares with the workers it forks.
#pragma once

#include <sys/mman.h>

#include <memory>
#include <new>
#include <span>

namespace program {

template <class T>
class SharedArray : public std::span<T> {
public:
    explicit SharedArray(size_t count) : std::span<T>(map(count), count) {
        std::uninitialized_value_construct_n(this->data(), count);
    }
    SharedArray(const SharedArray&) = delete;
    SharedArray& operator=(const SharedArray&) = delete;
    ~SharedArray() { munmap(this->data(), this->size_bytes()); }

private:
    static T* map(size_t count) {
        void* memory = mmap(nullptr, count * sizeof(T), PROT_READ | PROT_WRITE,
                            MAP_SHARED | MAP_ANONYMOUS, -1, 0);
        if (memory == MAP_FAILED) {
            throw std::bad_alloc();
        }
        return static_cast<T*>(memory);
    }
};

}  // namespace program
