// What -fsanitize=thread makes gcc and clang call. The names and signatures are theirs.
#include "check/routing/hooks.hpp"

using namespace xmp::check;

namespace {

void updates(const volatile void* address, size_t size, const void* caller) {
    loads(address, size, caller);
    stores(address, size, caller);
}

// Returns what `operation` does.
template <class T, class Operation>
T always(Atomic kind, const volatile T* address, const void* caller, Operation operation) {
    T result{};
    atomically(kind, address, sizeof(T), caller, [&] {
        result = operation();
        return kind != Atomic::load;
    });
    return result;
}

template <class T>
bool exchange_if(volatile T* address, T* expected, T desired, const void* caller) {
    bool done = false;
    atomically(Atomic::update, address, sizeof(T), caller, [&] {
        return done = __atomic_compare_exchange_n(address, expected, desired, /*weak=*/false,
                                                  __ATOMIC_SEQ_CST, __ATOMIC_SEQ_CST);
    });
    return done;
}

}  // namespace

// NOLINTBEGIN(bugprone-reserved-identifier,bugprone-macro-parentheses)
#define ACCESS(name, size, note)              \
    void __tsan_##name##size(void* address) { \
        note(address, size, XMP_CALLER);      \
    }

#define ACCESSES(prefix, size)                          \
    ACCESS(prefix##read, size, loads_plainly)           \
    ACCESS(prefix##write, size, stores_plainly)         \
    ACCESS(prefix##read_write, size, updates)           \
    ACCESS(prefix##volatile_read, size, loads_volatile) \
    ACCESS(prefix##volatile_write, size, stores_volatile)

#define UPDATE(bits, T, name, builtin)                                                          \
    T __tsan_atomic##bits##_##name(volatile T* address, T value, int) {                         \
        return always<T>(Atomic::update, address, XMP_CALLER,                                   \
                         [=] { return __atomic_##builtin(address, value, __ATOMIC_SEQ_CST); }); \
    }

#define EXCHANGE_IF(bits, T, strength)                                                      \
    int __tsan_atomic##bits##_compare_exchange_##strength(volatile T* address, T* expected, \
                                                          T desired, int, int) {            \
        return exchange_if(address, expected, desired, XMP_CALLER);                         \
    }

#define ATOMICS(bits, T)                                                                          \
    T __tsan_atomic##bits##_load(const volatile T* address, int) {                                \
        return always<T>(Atomic::load, address, XMP_CALLER,                                       \
                         [=] { return __atomic_load_n(address, __ATOMIC_SEQ_CST); });             \
    }                                                                                             \
    void __tsan_atomic##bits##_store(volatile T* address, T value, int) {                         \
        always<T>(Atomic::store, address, XMP_CALLER, [=] {                                       \
            __atomic_store_n(address, value, __ATOMIC_SEQ_CST);                                   \
            return value;                                                                         \
        });                                                                                       \
    }                                                                                             \
    T __tsan_atomic##bits##_compare_exchange_val(volatile T* address, T expected, T desired, int, \
                                                 int) {                                           \
        exchange_if(address, &expected, desired, XMP_CALLER);                                     \
        return expected;                                                                          \
    }                                                                                             \
    EXCHANGE_IF(bits, T, strong)                                                                  \
    EXCHANGE_IF(bits, T, weak)                                                                    \
    UPDATE(bits, T, exchange, exchange_n)                                                         \
    UPDATE(bits, T, fetch_add, fetch_add)                                                         \
    UPDATE(bits, T, fetch_sub, fetch_sub)                                                         \
    UPDATE(bits, T, fetch_and, fetch_and)                                                         \
    UPDATE(bits, T, fetch_or, fetch_or)                                                           \
    UPDATE(bits, T, fetch_xor, fetch_xor)                                                         \
    UPDATE(bits, T, fetch_nand, fetch_nand)

extern "C" {

ACCESSES(, 1)
ACCESSES(, 2)
ACCESSES(, 4)
ACCESSES(, 8)
ACCESSES(, 16)
ACCESSES(unaligned_, 2)
ACCESSES(unaligned_, 4)
ACCESSES(unaligned_, 8)
ACCESSES(unaligned_, 16)

ATOMICS(8, uint8_t)
ATOMICS(16, uint16_t)
ATOMICS(32, uint32_t)
ATOMICS(64, uint64_t)
#ifdef __SIZEOF_INT128__
ATOMICS(128, __uint128_t)
#endif

void __tsan_read_range(void* address, size_t size) {
    loads_plainly(address, size, XMP_CALLER);
}

void __tsan_write_range(void* address, size_t size) {
    stores_plainly(address, size, XMP_CALLER);
}

void __tsan_vptr_read(void** address) {
    loads(address, sizeof *address, XMP_CALLER);
}

void __tsan_vptr_update(void** address, void* /*value*/) {
    stores(address, sizeof *address, XMP_CALLER);
}

void __tsan_atomic_thread_fence(int /*order*/) {
    __atomic_thread_fence(__ATOMIC_SEQ_CST);
}

// The call itself keeps the compiler from moving accesses across it.
void __tsan_atomic_signal_fence(int /*order*/) {}

void __tsan_func_entry(void* return_address) {
    calls.returns[calls.depth++ % std::size(calls.returns)] = return_address;
}

void __tsan_func_exit() {
    attend();
    own::leave_frame(calls.returns[--calls.depth % std::size(calls.returns)]);
}

void __tsan_init() {
    instrumented = true;
}

}  // extern "C"
// NOLINTEND(bugprone-reserved-identifier,bugprone-macro-parentheses)
