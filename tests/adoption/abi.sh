#!/usr/bin/env bash
# Compares the C interface with liblibxmp.abi. After an addition, run: abi.sh BUILD --update
# shellcheck source=tests/adoption/common.sh
. "$(dirname "$0")/common.sh"
need_tools abidw abidiff readelf

library=$build/lib/liblibxmp.so
grep -q 'XMP_CACHE_LINE 64$' "$build/include/xmp/config.h" || skip "the baseline has 64-byte lines"
[[ $(readelf -h "$library") == *X86-64* ]] || skip "the baseline is for x86-64"
[[ $(readelf -S "$library") == *.debug_info* ]] || skip "the build has no debugging information"

abidw --headers-dir "$source/include" --drop-private-types --exported-interfaces-only \
    --no-corpus-path --no-comp-dir-path --no-show-locs --short-locs --no-elf-needed \
    --type-id-style hash --out-file now.abi "$library"
if [ "${2:-}" = --update ]; then
    abidiff --no-added-syms "$here/liblibxmp.abi" now.abi || fail "this is more than an addition"
    cp now.abi "$here/liblibxmp.abi"
fi
abidiff "$here/liblibxmp.abi" now.abi || fail "the interface is not that of the baseline"
