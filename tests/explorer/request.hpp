// All that passes from the code of a core to the explorer.
#pragma once

#include <cstdint>

#include "core/contract.hpp"

namespace xmp::explorer {

using core::Identity;
using core::Word;

// A source line. As a default argument, here() gives the line of the call.
struct Site {
    const char* file = "";
    std::intptr_t line = 0;  // as wide as a pointer, so that there is no padding to compare

    static Site here(const char* file = __builtin_FILE(), int line = __builtin_LINE()) {
        return {file, line};
    }

    bool in_helper() const { return __builtin_strstr(file, "core/lines.hpp") != nullptr; }
};

enum class Op : Word {
    // The backend's.
    cas,
    load,
    store,
    store_release,
    writeback,
    invalidate,
    fence,
    coherent,
    // The platform's.
    alive,
    watch,
    knock,
    knocked,
    wake_one,
    wake_all,
    next_turn,
    ring,
    has_left,
    leave_list,
    check_in,
    check_out,
    presence,
    sleep,
    nap,
    expired,
    spin,
    starving,
    out_of_turn,
    any_died_since,
    // The scenario's.
    may,
    note,
    deaths,
    mortal,
    die,
    retire,
    fail,
    finish,
    skip,  // what a mutant leaves of a call
};

struct Request {
    Op op = Op::finish;
    Word a = 0;
    Word b = 0;
    Word unused = 0;  // in place of padding
    const void* address = nullptr;
    Site site = {};
    Site caller = {};  // if `site` is in a helper of lines.hpp, where that was called
};

// Set while a core's code runs.
inline thread_local Identity running_core;
inline thread_local Request pending_request;

// Suspends the running core until the explorer has carried out `pending_request`.
Word await_answer();

inline Word ask(const Request& request) {
    pending_request = request;
    return await_answer();
}

}  // namespace xmp::explorer
