// Where in the program an event happened, in a form that another process can turn into a line.
#pragma once

#include <array>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace xmp::check {

// Return addresses, innermost first. Some may be libxmp's headers, or the standard library's.
using Stack = std::array<const void*, 8>;

struct StackHash {
    size_t operator()(const Stack& stack) const {
        size_t hash = 0;
        for (const void* frame : stack) {
            hash = hash * 31 + reinterpret_cast<uintptr_t>(frame);
        }
        return hash;
    }
};

// The thread's instrumented calls. It is a ring, so deep recursion loses only the outermost.
struct Calls {
    const void* returns[64];
    unsigned depth;
};
extern __thread Calls calls;

Stack stack_from(const void* return_address);

// A line for each frame, with its address in its file and that file's path.
std::string portable(const Stack& stack);

// "file:line" of the innermost four frames that are the program's own, and never none. One with no
// debug information is "file+0x...".
std::vector<std::string> source_lines(std::string_view frames);

// Says where in the process's own memory the address is: in which static variable, if any.
std::string own_place(uintptr_t address);

}  // namespace xmp::check
