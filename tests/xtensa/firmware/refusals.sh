#!/usr/bin/env bash
# refusals.sh LIB COMPILER...: a core that libxmp cannot serve is a compile error that says why.
set -euo pipefail
lib=$1
shift
compile=("$@" -std=c++20 -fsyntax-only -I"$lib" -DXMP_LINE_BYTES=64 "$lib/xtensa/port.cpp")

# core HAVE_S32C1I DCACHE_SIZE DCACHE_LINESIZE
core() {
    "${compile[@]}" -DXCHAL_HAVE_RELEASE_SYNC=1 \
        -DXCHAL_HAVE_S32C1I="$1" -DXCHAL_DCACHE_SIZE="$2" -DXCHAL_DCACHE_LINESIZE="$3"
}

# refused REASON COMMAND...
refused() {
    local reason=$1 output
    shift
    if output=$("$@" 2>&1) || ! grep -q "error.*$reason" <<<"$output"; then
        echo "expected '$*' to fail with '$reason', but it said: $output" >&2
        exit 1
    fi
}

core 1 8192 64
core 1 0 128 # with no cache, the line size means nothing
refused "has no S32C1I" core 0 8192 64
refused "lines are larger than libxmp's; rebuild with -Dcache_line" core 1 8192 128
refused "describes this core" "${compile[@]}"
echo "refusals: no S32C1I, lines too large, unknown core: ok"
