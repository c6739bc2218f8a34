#include "callers.hpp"

#include <cxxabi.h>
#include <unwind.h>

#include <cstdint>
#include <cstdlib>
#include <initializer_list>

#include "quiet.hpp"

namespace xmp::os {
namespace {

bool is_inside(std::initializer_list<uintptr_t> functions) {
    struct Search {
        std::initializer_list<uintptr_t> functions;
        bool found;
    } search{functions, false};
    const auto look = [](_Unwind_Context* frame, void* state) {
        auto& it = *static_cast<Search*>(state);
        for (const uintptr_t function : it.functions) {
            // On ARM, the lowest bit of an address says which instruction set its function is in.
            it.found |= (function ^ _Unwind_GetRegionStart(frame)) <= 1;
        }
        return _Unwind_Reason_Code{};  // go on
    };
    const Quiet quiet;
    _Unwind_Backtrace(look, &search);
    return search.found;
}

}  // namespace

bool is_inside_exit() {
    return is_inside(
        {reinterpret_cast<uintptr_t>(std::exit), reinterpret_cast<uintptr_t>(std::quick_exit)});
}

bool is_inside_unloading() {
    return is_inside({reinterpret_cast<uintptr_t>(abi::__cxa_finalize)});
}

}  // namespace xmp::os
