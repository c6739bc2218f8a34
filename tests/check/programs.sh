#!/usr/bin/env bash
# programs.sh BUILD MUTEX_DEMO BARRIER_DEMO: correct C++ programs are silent.
# shellcheck source=tests/check/common.sh
source "$(dirname "$0")/common.sh"

silent() {
    "$@" >"$work/output" 2>&1 || fail "$* failed" "$(<"$work/output")"
    ! grep -A5 xmp-check: "$work/output" || fail "$* raised a false alarm"
}

compile liblibxmp-check c++ -std=c++20 -g "$here/guarded.cpp" -o "$work/guarded"
silent "$work/guarded"
line=$(grep -n '// the release' "$here/guarded.cpp" | cut -d: -f1)
output=$("$work/guarded" bare 2>&1) && fail "a bare lock passed"
[[ $output == *"guarded.cpp:$line, by core"* ]] || fail "line $line is not named" "$output"

compile liblibxmp-check c++ -std=c++20 -g "$here/transactions.cpp" -o "$work/transactions"
silent "$work/transactions"
line=$(grep -n '// the store' "$here/transactions.cpp" | cut -d: -f1)
output=$("$work/transactions" unsaved 2>&1) && fail "a change with no save passed"
[[ $output == *"transactions.cpp:$line, by core"* ]] || fail "line $line is not named" "$output"

compile liblibxmp-check cc -g "$here/handovers.c" -o "$work/handovers"
line=$(grep -n 'the store' "$here/handovers.c" | cut -d: -f1)
for primitive in rwlock semaphore queue; do
    silent "$work/handovers" "$primitive"
    for mistake in late stale; do
        output=$("$work/handovers" "$primitive" "$mistake" 2>&1) && fail "$primitive: $mistake passed"
        [[ $output == *"handovers.c:$line, by core"* ]] || fail "line $line is not named" "$output"
    done
done

compile liblibxmp-check cc -g "$here/frames.c" -o "$work/frames"
silent "$work/frames"
line=$(grep -n 'the store' "$here/frames.c" | cut -d: -f1)
output=$("$work/frames" mistaken 2>&1) && fail "a commit with no write-back passed"
[[ $output == *"frames.c:$line, by core"* ]] || fail "line $line is not named" "$output"

for cache in writeback writethrough; do
    silent "$2" --cache "$cache" --procs 3 --iterations 2000
    silent "$2" --cache "$cache" --procs 3 --iterations 2000 --kill-owner
    silent "$3" --cache "$cache" --procs 3 --rounds 20
done
