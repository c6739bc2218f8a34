#!/usr/bin/env bash
# Builds the first release from git's history, and runs its processes beside this library's.
# shellcheck source=tests/adoption/common.sh
. "$(dirname "$0")/common.sh"
need_tools git cc

release=73703dd
git -C "$source" cat-file -e "$release^{commit}" 2>/dev/null ||
    skip "this copy has no git history back to the release, $release"
line=$(awk '/define XMP_CACHE_LINE/ { print $3 }' "$build/include/xmp/config.h")

git -C "$source" archive --prefix=old/ "$release" | tar -x
meson setup old/build old -Dtests=disabled -Dprograms=disabled -Dcache_line="$line" \
    -Doptimization=1 -Ddebug=false >/dev/null
meson compile -C old/build libxmp:shared_library >/dev/null
cc -Iold/include -Iold/build/include "$here/release_peer.c" -pthread \
    -Lold/build/lib -llibxmp -Wl,-rpath,"$work/old/build/lib" -o peer

XMP_RELEASE_PEER=$work/peer "$build/tests/adoption/adoption_tests" --test-suite=release
