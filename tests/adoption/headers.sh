#!/usr/bin/env bash
# The headers compile without a warning as C99 and C++17, and as later standards.
# shellcheck source=tests/adoption/common.sh
. "$(dirname "$0")/common.sh"
need_tools gcc g++ clang clang++

flags=("${strict[@]}" -Wundef -Wcast-qual -fsyntax-only "${in_tree_headers[@]}")
for compiler in gcc clang; do
    for standard in c99 c17; do
        "$compiler" -std=$standard "${flags[@]}" -Wstrict-prototypes "$here/constants.c" \
            "$here/outside/app.c"
    done
done
for compiler in g++ clang++; do
    for standard in c++17 c++20; do
        "$compiler" -std=$standard "${flags[@]}" -Wold-style-cast "$here/outside/app.cpp"
    done
done

echo "Each C++ header compiles by itself."
g++ -std=c++17 "${flags[@]}" -x c++ "$source"/include/xmp/{*.hpp,check.h}
gcc -std=c99 "${flags[@]}" -Wstrict-prototypes "$source/include/xmp/check.h"
