// Where in the program an event happened, in a form that another process can turn into a line.
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>

namespace xmp::check {

// Return addresses, innermost first. Enough to get out of the C++ layer and the standard library.
using Stack = std::array<const void*, 6>;

// The thread's instrumented calls. It is a ring, so deep recursion loses only the outermost.
struct Calls {
    const void* returns[64];
    unsigned depth;
};
extern __thread Calls calls __attribute__((tls_model("initial-exec")));

Stack stack_from(const void* return_address);

// A line for each frame, with its address in its file and that file's path.
std::string portable(const Stack& stack);

// "file:line" of the innermost frame that is the program's own; "file+0x..." with no debug
// information.
std::string source_line(std::string_view frames);

}  // namespace xmp::check
