// What the caller asks for: names, options and the environment, checked.
#pragma once

#include <sys/types.h>

#include <string>
#include <string_view>

#include "layout.hpp"

namespace xmp::os {

inline constexpr Word default_max_cores = 1024;

// Empty if unset, and always in a set-uid program.
std::string_view environment(const char* variable);

// With its leading slash.
std::string checked_segment_name(const char* name);

std::string_view checked_object_name(const char* name);

// How many bytes the caller's version of the struct has.
Word checked_struct_size(const xmp_segment_options& options);

// The caller's options in this library's version of the struct. Null gives all zeroes.
xmp_segment_options checked_options(const xmp_segment_options* options);

inline bool asks(const xmp_segment_options& options, Word flag) {
    return (options.flags & flag) != 0;
}

inline mode_t mode_of(const xmp_segment_options& options) {
    return options.mode != 0 ? options.mode : 0600;
}

// The longest that a thread sleeps before it looks for deaths, in nanoseconds. Tests make it long
// with $XMP_TEST_LOOK_MS, so that it hides no lost wake-up.
uint64_t time_between_looks();

// Whether a simulated cache can have lines of that size.
bool is_data_line(Word size);

// The header of a new segment. The environment, then the defaults, fill in what `options` omit.
Header header_for(const xmp_segment_options& options);

}  // namespace xmp::os
