// The program's calls to the C library that load or store for it. The linker's --wrap sends them
// here.
#include <cstdarg>
#include <cstdio>
#include <cstring>

#include "check/routing/hooks.hpp"

using namespace xmp::check;

namespace {

void* copy(void* to, const void* from, size_t size, const void* caller) {
    loads(from, size, caller);
    stores(to, size, caller);
    return std::memmove(to, from, size);
}

void* fill(void* to, int byte, size_t size, const void* caller) {
    stores(to, size, caller);
    return std::memset(to, byte, size);
}

size_t fitting(size_t size, size_t room) {
    if (size > room) {
        give_up("the program overflows a buffer, as _FORTIFY_SOURCE has found");
    }
    return size;
}

// The bytes of a string, with its terminator, but no more than `most`.
size_t extent(const char* text, size_t most) {
    return std::min(strnlen(text, most) + 1, most);
}

// A comparison needs no byte after the first that differs.
int compare(const char* one, const char* other, size_t most, const void* caller) {
    size_t same = 0;
    while (same < most && one[same] == other[same] && one[same] != 0) {
        ++same;
    }
    loads(one, std::min(same + 1, most), caller);
    loads(other, std::min(same + 1, most), caller);
    return std::strncmp(one, other, most);
}

int printed(char* to, size_t room, int length, const void* caller) {
    stores(to, length < 0 ? 0 : std::min(static_cast<size_t>(length) + 1, room), caller);
    return length;
}

}  // namespace

// NOLINTBEGIN(bugprone-reserved-identifier)
extern "C" {

void* __wrap_memcpy(void* to, const void* from, size_t size) {
    return copy(to, from, size, XMP_CALLER);
}

void* __wrap_memset(void* to, int byte, size_t size) {
    return fill(to, byte, size, XMP_CALLER);
}

void* __wrap___memcpy_chk(void* to, const void* from, size_t size, size_t room) {
    return copy(to, from, fitting(size, room), XMP_CALLER);
}

void* __wrap___memset_chk(void* to, int byte, size_t size, size_t room) {
    return fill(to, byte, fitting(size, room), XMP_CALLER);
}

[[gnu::alias("__wrap_memcpy")]] decltype(__wrap_memcpy) __wrap_memmove;
[[gnu::alias("__wrap___memcpy_chk")]] decltype(__wrap___memcpy_chk) __wrap___memmove_chk;

// Newer versions of clang call these instead.
[[gnu::alias("__wrap_memcpy")]] decltype(__wrap_memcpy) __tsan_memcpy;
[[gnu::alias("__wrap_memcpy")]] decltype(__wrap_memcpy) __tsan_memmove;
[[gnu::alias("__wrap_memset")]] decltype(__wrap_memset) __tsan_memset;

int __wrap_memcmp(const void* one, const void* other, size_t size) {
    loads(one, size, XMP_CALLER);
    loads(other, size, XMP_CALLER);
    return std::memcmp(one, other, size);
}

const void* __wrap_memchr(const char* bytes, int byte, size_t size) {
    const auto* found = static_cast<const char*>(std::memchr(bytes, byte, size));
    loads(bytes, found != nullptr ? static_cast<size_t>(found - bytes) + 1 : size, XMP_CALLER);
    return found;
}

int __wrap_strcmp(const char* one, const char* other) {
    return compare(one, other, PTRDIFF_MAX, XMP_CALLER);
}

int __wrap_strncmp(const char* one, const char* other, size_t most) {
    return compare(one, other, most, XMP_CALLER);
}

size_t __wrap_strlen(const char* text) {
    const size_t length = std::strlen(text);
    loads(text, length + 1, XMP_CALLER);
    return length;
}

size_t __wrap_strnlen(const char* text, size_t most) {
    loads(text, extent(text, most), XMP_CALLER);
    return strnlen(text, most);
}

char* __wrap_strcpy(char* to, const char* from) {
    return static_cast<char*>(copy(to, from, std::strlen(from) + 1, XMP_CALLER));
}

char* __wrap_strncpy(char* to, const char* from, size_t size) {
    loads(from, extent(from, size), XMP_CALLER);
    stores(to, size, XMP_CALLER);
    return std::strncpy(to, from, size);
}

char* __wrap_strcat(char* to, const char* from) {
    const size_t length = std::strlen(to);
    loads(to, length + 1, XMP_CALLER);
    copy(to + length, from, std::strlen(from) + 1, XMP_CALLER);
    return to;
}

[[gnu::format(printf, 3, 0)]] int __wrap_vsnprintf(char* to, size_t room, const char* format,
                                                   va_list arguments) {
    return printed(to, room, std::vsnprintf(to, room, format, arguments), XMP_CALLER);
}

[[gnu::format(printf, 3, 4)]] int __wrap_snprintf(char* to, size_t room, const char* format, ...) {
    va_list arguments;
    va_start(arguments, format);
    const int length = std::vsnprintf(to, room, format, arguments);
    va_end(arguments);
    return printed(to, room, length, XMP_CALLER);
}

[[gnu::format(printf, 2, 3)]] int __wrap_sprintf(char* to, const char* format, ...) {
    va_list arguments;
    va_start(arguments, format);
    const int length = std::vsprintf(to, format, arguments);
    va_end(arguments);
    return printed(to, SIZE_MAX, length, XMP_CALLER);
}

}  // extern "C"
// NOLINTEND(bugprone-reserved-identifier)
