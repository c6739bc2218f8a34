#!/usr/bin/env bash
# verdicts.sh BUILD COMPILER LEVEL RUNS
# Each of the four classic mistakes is reported at its lines, and each correction is silent, in all
# of RUNS runs with different seeds. The other cases run a tenth as often.
# shellcheck source=tests/check/common.sh
source "$(dirname "$0")/common.sh"
compiler=$2 level=$3 runs=$4
command -v "$compiler" >/dev/null || exit 77
wide=()
! grep -qw avx2 /proc/cpuinfo || wide=(-mavx2)
compile liblibxmp-check "$compiler" -g "$level" "${wide[@]}" -Werror "$here/cases.c" -o "$work/cases"

# run CASE FORM SEED: sets `status` and `output`.
run() {
    status=0
    XMP_SEED=$3 "$work/cases" "$1" "$2" >"$work/output" 2>&1 || status=$?
    IFS= read -rd '' output <"$work/output" || true
}

# silent CASE RUNS [FORM]
silent() {
    for ((seed = 1; seed <= $2; ++seed)); do
        run "$1" "${3:-corrected}" "$seed"
        [[ $status == 0 && -z $output ]] || fail "$1, seed $seed: status $status" "$output"
    done
    echo "$1: silent in $2 of $2"
}

# reported CASE RUNS WORDS [REPORTS]
reported() {
    local marks mark headings
    mapfile -t marks < <(grep -n "/\* $1: " "$here/cases.c" |
        sed -E 's|^([0-9]+):.*: ([a-z]+) \*/$|  \2 +[^ ]*cases.c:\1, by core|')
    ((${#marks[@]} > 0)) || fail "$1 has no marked line"
    for ((seed = 1; seed <= $2; ++seed)); do
        run "$1" buggy "$seed"
        [[ $status == 66 ]] || fail "$1, seed $seed: status $status" "$output"
        for mark in "$3" '"fields" at offset' "${marks[@]}"; do
            [[ $output =~ $mark ]] || fail "$1, seed $seed: the report lacks '$mark'" "$output"
        done
        headings=${output//xmp-check:/$'\1'}
        headings=${headings//[^$'\1']/}
        ((${#headings} == ${4:-1})) || fail "$1, seed $seed: ${#headings} reports" "$output"
    done
    echo "$1: reported in $2 of $2"
}

check() {
    reported "$@"
    silent "$1" "$2"
}

check late "$runs" 'not written back before'
check discard "$runs" 'throws away'
check sharing "$runs" 'hold one line dirty'
check stale "$runs" 'not invalidated'

few=$(((runs + 9) / 10))
check early "$few" 'not invalidated'
check undo "$few" 'stale line'
check copies "$few" 'not invalidated'
check moves "$few" 'not invalidated'
check odd "$few" 'not invalidated' 2
check arrival "$few" 'not written back before'
check waiting "$few" 'not written back before'
check doomed "$few" 'not written back before'
check filled "$few" 'not invalidated'
for name in unshared polling threaded piped reopened killed sparse; do
    silent "$name" "$few"
done

echo "With write-through, only a missing invalidate is a mistake."
XMP_CACHE=writethrough check stale "$few" 'not invalidated'
for name in late discard sharing; do
    XMP_CACHE=writethrough silent "$name" "$few" buggy
done

echo "XMP_CHECK_HALT stops at the first of two reports."
XMP_CHECK_HALT=1 run odd buggy 1
[[ $status == 66 && $(grep -c xmp-check: <<<"$output") == 1 ]] || fail "it went on" "$output"

echo "With no debug information, a report gives addresses."
strip --strip-debug "$work/cases"
run late buggy 1
[[ $output == *"/cases+0x"* ]] || fail "no address" "$output"

echo "A program that lacks the compiler flags is refused, not passed."
read -ra flags < <(pkg-config --cflags-only-I --libs liblibxmp-check)
"$compiler" "$here/cases.c" -o "$work/cases" "${flags[@]}"
run late buggy 1
[[ $status != 0 && $output == *"is instrumented"* ]] || fail "status $status" "$output"
