// Failures: thrown inside the library, and turned into an errno value and a sentence at its edge.
#pragma once

#include <cerrno>
#include <new>
#include <stdexcept>
#include <string>
#include <string_view>

namespace xmp::os {

struct Failure : std::runtime_error {
    Failure(int error, const char* sentence) : std::runtime_error(sentence), code(error) {}
    int code;
};

[[noreturn]] __attribute__((format(printf, 2, 3))) void fail(int code, const char* format, ...);

// Fails with "<action>: <the system's words for code>".
[[noreturn]] void fail_system(int code, const std::string& action);

// In quotes, cut short and with odd bytes escaped, so that a message stays one line.
std::string in_quotes(std::string_view text);

// Makes `sentence` this thread's last error, and returns `code`.
int report(int code, const char* sentence) noexcept;

extern __thread void (*pending_sentence)() noexcept;

// Leaves the sentence to be made only if somebody asks, by `compose`, which calls report().
inline void report_later(void (*compose)() noexcept) noexcept {
    pending_sentence = compose;
}

const char* last_error() noexcept;

// Runs the body of a C entry point.
template <class Body>
int catching(Body body) noexcept {
    try {
        return body();
    } catch (const Failure& failure) {
        return report(failure.code, failure.what());
    } catch (const std::bad_alloc&) {
        return report(ENOMEM, "the process is out of memory");
    }
}

inline void require_pointer(const void* pointer, const char* what) {
    if (pointer == nullptr) {
        fail(EINVAL, "%s is a null pointer", what);
    }
}

}  // namespace xmp::os
