#!/usr/bin/env bash
# Runs clang-tidy on the firmware's sources, which no host build compiles. Clang 14 has no Xtensa
# target, so they are parsed as 32-bit RISC-V, which also has registers named a2 and a3.
set -euo pipefail
cd "$(dirname "$0")/../.."

build="build-xtensa/tidy"
tests/xtensa/cross.sh "$build" s32ri build.ninja >/dev/null # for <xmp/config.h>

flags=(--target=riscv32-unknown-elf -ffreestanding -isystem /usr/lib/xtensa-lx106-elf/include
    -Iinclude -I"$build/s32ri/include")
clang-tidy --quiet lib/xtensa/*.cpp -- "${flags[@]}" -std=c++20 -Ilib -DXMP_LINE_BYTES=64 \
    -DXCHAL_HAVE_S32C1I=1 -DXCHAL_HAVE_RELEASE_SYNC=1 \
    -DXCHAL_DCACHE_SIZE=8192 -DXCHAL_DCACHE_LINESIZE=32
clang-tidy --quiet demos/xtensa/*.c tests/xtensa/firmware/*.c -- "${flags[@]}" -std=c99 \
    -Idemos/xtensa -Itests/xtensa/firmware/sdk
