// The program's calls that free memory. The linker's --wrap sends them here.
#include <malloc.h>

#include <cstdlib>
#include <new>

#include "check/routing/hooks.hpp"

using namespace xmp::check;

namespace {

// Until a device has been seen, no byte can be waiting to be fetched.
void* forgotten(void* block) {
    if (block != nullptr && own::is_watched()) {
        own::freed(block, malloc_usable_size(block));
    }
    return block;
}

}  // namespace

// NOLINTBEGIN(bugprone-reserved-identifier)
extern "C" {

void __wrap_free(void* block) {
    std::free(forgotten(block));
}

void* __wrap_realloc(void* block, size_t size) {
    return std::realloc(forgotten(block), size);
}

// The forms of operator delete.

void __wrap__ZdlPv(void* block) {
    operator delete(forgotten(block));
}

void __wrap__ZdaPv(void* block) {
    operator delete[](forgotten(block));
}

void __wrap__ZdlPvm(void* block, size_t size) {
    own::freed(block, block != nullptr ? size : 0);
    operator delete(block);
}

void __wrap__ZdlPvSt11align_val_t(void* block, std::align_val_t alignment) {
    operator delete(forgotten(block), alignment);
}

void __wrap__ZdaPvSt11align_val_t(void* block, std::align_val_t alignment) {
    operator delete[](forgotten(block), alignment);
}

void __wrap__ZdlPvmSt11align_val_t(void* block, size_t size, std::align_val_t alignment) {
    own::freed(block, block != nullptr ? size : 0);
    operator delete(block, alignment);
}

}  // extern "C"
// NOLINTEND(bugprone-reserved-identifier)
