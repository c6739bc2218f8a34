#!/usr/bin/env bash
# Builds each release from git's history, and runs its processes beside this library's.
# shellcheck source=tests/adoption/common.sh
. "$(dirname "$0")/common.sh"
need_tools git cc

line=$(awk '/define XMP_CACHE_LINE/ { print $3 }' "$build/include/xmp/config.h")

# build_peer VERSION COMMIT SOURCE: makes the program peer-VERSION, linked to that release.
build_peer() {
    git -C "$source" cat-file -e "$2^{commit}" 2>/dev/null ||
        skip "this copy has no git history back to release $1, which is $2"
    git -C "$source" archive --prefix="$1/" "$2" | tar -x
    meson setup "$1/build" "$1" -Dtests=disabled -Dprograms=disabled -Dcache_line="$line" \
        -Doptimization=1 -Ddebug=false >/dev/null
    meson compile -C "$1/build" libxmp:shared_library >/dev/null
    cc -I"$1/include" -I"$1/build/include" "$here/$3" -pthread -L"$1/build/lib" -llibxmp \
        -Wl,--enable-new-dtags,-rpath,"$work/$1/build/lib" -o "peer-$1"
}

build_peer 1.0 73703dd release_peer.c
build_peer 1.1 4bf6c75 release_peer_1_1.c

XMP_RELEASE_PEERS=$work/peer- XMP_NEW_LIBRARY=$build/lib \
    "$build/tests/adoption/adoption_tests" --test-suite=release
