#!/usr/bin/env bash
# cost.sh BUILD: runs one program on the write-back simulator, without the checker and with it.
# shellcheck source=tests/check/common.sh
source "$(dirname "$0")/common.sh"
for package in liblibxmp liblibxmp-check; do
    compile "$package" cc -g -O2 "$here/cost.c" -o "$work/cost"
    echo "$package"
    "$work/cost"
done
