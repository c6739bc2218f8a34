#!/usr/bin/env bash
# Makes a cross build for one form of core, then runs its tests or one of its targets.
# Without the tools it exits with 77, which Meson reports as a skip, unless XMP_REQUIRE_XTENSA is set.
set -euo pipefail

if [ $# -lt 3 ] || ! [[ $2 =~ ^(s32ri|memw|uncached)$ ]]; then
    echo "usage: cross.sh DIRECTORY s32ri|memw|uncached test|TARGET [meson options]" >&2
    exit 2
fi
build=$1/$2 form=$2 action=$3
shift 3
root=$(cd "$(dirname "$0")/../.." && pwd)

for tool in xtensa-lx106-elf-g++ qemu-system-xtensa; do
    command -v "$tool" >/dev/null || missing=$tool
done
if [ -z "${missing:-}" ] && ! xtensa-lx106-elf-gcc -E - <<<'#include <errno.h>' &>/dev/null; then
    missing="the Xtensa compiler's <errno.h>"
fi
if [ -n "${missing:-}" ]; then
    echo "cross.sh: $missing is not installed; ./run xtensa installs it" >&2
    [ -n "${XMP_REQUIRE_XTENSA:-}" ] || exit 77
    exit 1
fi

# These are meant for the host's compiler.
unset CFLAGS CXXFLAGS CPPFLAGS LDFLAGS CC_LD CXX_LD

options=(--cross-file "$root/lib/xtensa/de212.ini")
[ "$form" = s32ri ] || options+=(--cross-file "$root/tests/xtensa/$form.ini")
options+=("$@")

# Meson takes a cross file's options only once, so any change starts a new build.
recipe=$(echo "${options[*]}" && cat "$root/lib/xtensa/de212.ini" "$root"/tests/xtensa/*.ini)
if [ "$(cat "$build/recipe" 2>/dev/null)" != "$recipe" ]; then
    rm -rf "$build"
    log=$(meson setup "$build" "$root" "${options[@]}") || { echo "$log" >&2 && exit 1; }
    echo "$recipe" >"$build/recipe"
fi

if [ "$action" != test ]; then
    exec ninja -C "$build" "$action"
fi
log=$(ninja -C "$build") || { echo "$log" >&2 && exit 1; }
# The build names this test after the core that the compiler was told of.
if [[ $(meson test -C "$build" --no-rebuild --list) != *"trace-$form"* ]]; then
    echo "cross.sh: $build was not configured for the $form form" >&2
    exit 1
fi
meson test -C "$build" --no-rebuild --print-errorlogs
grep -h ': ok$' "$build/meson-logs/testlog.txt"
