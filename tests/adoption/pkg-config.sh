#!/usr/bin/env bash
# The installed files, and an outside program built by pkg-config, shared and static.
# shellcheck source=tests/adoption/common.sh
. "$(dirname "$0")/common.sh"
need_tools cc c++ pkg-config readelf nm
stage

is_dynamic "$libdir/liblibxmp.so" || fail "the SONAME is not liblibxmp.so.1"
exported=$(nm -D --defined-only "$libdir/liblibxmp.so" | awk '$2 != "A" { sub(/@.*/, ""); print $3 }')
declared=$(cc -E -P "${in_tree_headers[@]}" "$source/include/xmp/xmp.h" | grep -oP 'xmp_\w+(?=\()|xmp_inline_current')
diff <(sort <<<"$declared") <(sort <<<"$exported") || fail "the exports are not those of xmp.h"
! grep -rE '#include <(boost|spdlog)' stage --include='*.h*' || fail "a header needs another library"

export PKG_CONFIG_LIBDIR=$libdir/pkgconfig PKG_CONFIG_SYSROOT_DIR=$work/stage
read -ra flags < <(pkg-config --cflags --libs liblibxmp)
cc "$here/outside/app.c" "${flags[@]}" -o shared
c++ -std=c++17 "$here/outside/app.cpp" "${flags[@]}" -o shared++
is_dynamic shared || fail "the program does not use the shared library"
LD_LIBRARY_PATH=$libdir check_app ./shared
LD_LIBRARY_PATH=$libdir check_app ./shared++

read -ra flags < <(pkg-config --static --cflags --libs liblibxmp)
cc -static "$here/outside/app.c" "${flags[@]}" -o static
check_app ./static
