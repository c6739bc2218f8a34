// The calls of <xmp/check.h>.
#include <malloc.h>
#include <sys/mman.h>
#include <ucontext.h>

#include "check/routing/hooks.hpp"
#include "linux/system/error.hpp"

using namespace xmp;
using namespace xmp::check;

namespace {

// Null if there is no room below 4 GiB. It keeps clear of where chips have their memory.
void* map_low(size_t size) {
    constexpr int flags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK | MAP_FIXED_NOREPLACE;
    for (uintptr_t address = 0xBF00'0000; address > 0xA000'0000; address -= 2 * size) {
        void* wanted = reinterpret_cast<void*>(address);
        if (mmap(wanted, size, PROT_READ | PROT_WRITE, flags, -1, 0) == wanted) {
            return wanted;
        }
    }
    return nullptr;
}

}  // namespace

int xmp_check_register(volatile void* address, size_t size, xmp_check_model* model) {
    if (address == nullptr || size == 0 || model == nullptr) {
        return os::report(EINVAL, "a block of registers needs an address, a size and a model");
    }
    registers::add(address, size, model);
    return 0;
}

int xmp_check_run_low(void (*function)(void)) {
    constexpr size_t size = 8 << 20;
    if (function == nullptr) {
        return os::report(EINVAL, "the function is a null pointer");
    }
    if (uint64_t{reinterpret_cast<uintptr_t>(function)} > UINT32_MAX) {
        return os::report(ERANGE, "the program lies above 4 GiB; link it with -no-pie");
    }
    void* stack = map_low(size);
    if (stack == nullptr) {
        return os::report(ENOMEM, "there is no room for a stack below 4 GiB");
    }
    mallopt(M_MMAP_MAX, 0);
    mallopt(M_ARENA_MAX, 1);
    ucontext_t here;
    ucontext_t there;
    getcontext(&there);
    there.uc_stack = {stack, 0, size};
    there.uc_link = &here;
    makecontext(&there, function, 0);
    own::move_stack(stack, size);
    swapcontext(&here, &there);
    own::move_stack(nullptr, 0);
    own::freed(stack, size);
    munmap(stack, size);
    return 0;
}
