#!/usr/bin/env bash
# Compiles and runs the examples in README.md and the manual.
# shellcheck source=tests/adoption/common.sh
. "$(dirname "$0")/common.sh"
# Each block fenced as "c" or "cpp" is a whole program, which must exit with 0. If the next block is
# fenced as "text", that is what it must print. Its segments' names begin with "example", which is
# replaced here by a name of this run's own, and it must remove them.
need_tools cc c++

for page in README.md docs/{guide,segments,recovery,transactions,queues}.md; do
    awk -v page="${page##*/}" '
        /^```/ && inside { inside = 0; file = ""; next }
        /^```/ {
            inside = 1
            kind = substr($0, 4)
            if (kind == "text" && program != "") file = program ".out"
            program = ""
            if (kind == "c" || kind == "cpp") file = program = page "-" NR "." kind
            next
        }
        file != "" { print > file }' "$source/$page"
    compgen -G "${page##*/}-*" >/dev/null || fail "$page has no example"
done

shopt -s nullglob
for program in *.c *.cpp; do
    echo "$program"
    sed -i -E "s|\"/?example|\"$segments|g" "$program"
    compiler=(c++ -std=c++17)
    [[ $program == *.cpp ]] || compiler=(cc -std=gnu99)
    "${compiler[@]}" "${strict[@]}" "${in_tree_headers[@]}" "$program" -L"$build/lib" -llibxmp -o example
    LD_LIBRARY_PATH=$build/lib timeout 60 ./example >printed || fail "$program failed"
    [ ! -e "$program.out" ] || diff "$program.out" printed || fail "$program printed other words"
    ! compgen -G "/dev/shm/$segments*" || fail "$program left a segment behind"
done
