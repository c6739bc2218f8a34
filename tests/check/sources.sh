#!/usr/bin/env bash
# sources.sh BUILD CHECK_RING CHECK_DRIVER: other people's sources build with the checker as they are.
# shellcheck source=tests/check/common.sh
source "$(dirname "$0")/common.sh"

# reported SOURCE PATTERN COMMAND...: the report names each line of the source with the pattern.
reported() {
    local status=0 output lines line
    output=$(timeout 60 "${@:3}" 2>&1) || status=$?
    mapfile -t lines < <(grep -n "$2" "$1" | cut -d: -f1)
    [[ $status == 66 && ${#lines[@]} -gt 0 ]] || fail "$3: status $status" "$output"
    for line in "${lines[@]}"; do
        [[ $output == *"${1##*/}:$line, by core"* ]] || fail "line $line is not named" "$output"
    done
}

# mended SOURCE OUTPUT: with the call that its comment names, the program prints only that.
mended() {
    sed -E 's|/\* The mistake: (.*) belongs here. \*/|\1;|' "$1" >"$work/mended.c"
    compile liblibxmp-check cc -g "$work/mended.c" -o "$work/mended"
    [[ $(timeout 60 "$work/mended" 2>&1) == "$2" ]] || fail "the fix of $1 failed"
}

echo "The examples are reported, and are silent once mended."
ring=$here/../../demos/examples/check_ring.c
driver=$here/../../demos/examples/check_driver.c
reported "$ring" '\*slot = value\|value = \*slot' "$2"
mended "$ring" "the sum is 55 and should be 55"
reported "$driver" memcpy "$3"
mended "$driver" 'received "hello"'
(($(sed '1,/The harness/d' "$driver" | wc -l) < 30)) || fail "the driver's harness has grown"

echo "The manual's excerpts are those of the examples."
fence=$'\x60\x60\x60'
excerpts=$(sed -n '/^## From a driver/,/^The harness takes/p' "$here/../../docs/checking.md" |
    sed -n "/^${fence}c\$/,/^$fence\$/{/^$fence/!p}" | sed -E 's# */\* (source line|adds) .*##' | grep .)
[ -n "$excerpts" ] || fail "the manual has no excerpts"
! grep -vxFf <(cat "$ring" "$driver") <<<"$excerpts" || fail "the examples lack these lines"

echo "The vendors' cache calls work, in C and C++."
for compiler in "cc -std=c99" "c++ -xc++"; do
    read -ra words <<<"$compiler"
    compile liblibxmp-check "${words[@]}" -Wall -Wextra -Wconversion -Werror \
        -include xmp/vendor_cache.h "$here/vendor.c" -xnone -o "$work/vendor"
    XMP_LINE=16 "$work/vendor"
done

echo "Annotations link, and _FORTIFY_SOURCE hides no copy."
for compiler in gcc clang; do
    command -v "$compiler" >/dev/null || continue
    compile liblibxmp-check "$compiler" -g -O2 "$here/annotated.c" -o "$work/annotated"
    reported "$here/annotated.c" '/\* seen' "$work/annotated"
done

echo "Addresses may fit 32 bits, and shared RAM may be a section or have a fixed place."
compile liblibxmp-check cc -g -no-pie "$here/addresses.c" -o "$work/addresses"
[[ -z $(timeout 60 "$work/addresses" 2>&1) ]] || fail "correct code is reported"
for mutant in static stack heap large fixed section; do
    reported "$here/addresses.c" "; */\*.* $mutant " "$work/addresses" "$mutant"
done

echo "A device may be a std::thread."
compile liblibxmp-check c++ -std=c++17 -g "$here/std_threads.cpp" -o "$work/threads"
timeout 60 "$work/threads"
for mutant in started joined woken; do
    reported "$here/std_threads.cpp" "// $mutant" "$work/threads" "$mutant"
done

echo "The library does not take the checker for ThreadSanitizer."
symbols=$(nm -D --defined-only "$build/lib/check/liblibxmp-check.so")
[[ $symbols != *" AnnotateIgnoreSyncBegin"* ]] || fail "the checker defines its mark"
