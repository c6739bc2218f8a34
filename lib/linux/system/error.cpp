#include "error.hpp"

#include <cstdarg>
#include <cstdio>
#include <cstring>
#include <system_error>

namespace xmp::os {
namespace {

// Small, because dlopen() must find room for it in the static thread-local block.
thread_local char last_sentence[320];

}  // namespace

__thread void (*pending_sentence)() noexcept = nullptr;

void fail(int code, const char* format, ...) {
    char sentence[sizeof last_sentence];
    va_list arguments;
    va_start(arguments, format);
    std::vsnprintf(sentence, sizeof sentence, format, arguments);
    va_end(arguments);
    throw Failure(code, sentence);
}

void fail_system(int code, const std::string& action) {
    fail(code, "%s: %s", action.c_str(), std::generic_category().message(code).c_str());
}

std::string in_quotes(std::string_view text) {
    constexpr size_t longest = 64;
    std::string result = "\"";
    for (const char letter : text) {
        if (result.size() > longest) {
            result += "...";
            break;
        }
        const auto byte = static_cast<unsigned char>(letter);
        char escape[5];
        // The last are the C1 controls, alone or in UTF-8.
        const auto before = static_cast<unsigned char>(result.back());
        if (byte < ' ' || byte == 0x7F ||
            (byte >= 0x80 && byte < 0xA0 && (before < 0x80 || before == 0xC2))) {
            std::snprintf(escape, sizeof escape, "\\x%02x", byte);
            result += escape;
        } else {
            result += letter;
        }
    }
    return result + '"';
}

int report(int code, const char* sentence) noexcept {
    const size_t length = strnlen(sentence, sizeof last_sentence - 1);
    std::memcpy(last_sentence, sentence, length);
    last_sentence[length] = '\0';
    pending_sentence = nullptr;
    return code;
}

const char* last_error() noexcept {
    if (pending_sentence != nullptr) {
        pending_sentence();
    }
    return last_sentence;
}

}  // namespace xmp::os
