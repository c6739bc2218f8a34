# shellcheck shell=bash disable=SC2034
# Sourced by the checker's scripts, whose first argument is the build directory.
set -euo pipefail
build=$(realpath "$1")
here=$(dirname "$(realpath "${BASH_SOURCE[0]}")")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export PKG_CONFIG_PATH=$build/meson-uninstalled LD_LIBRARY_PATH=$build/lib/check:$build/lib
unset XMP_CACHE XMP_BACKEND XMP_SEED XMP_LINE XMP_CHECK_HALT

# compile PACKAGE COMPILER ARGUMENT...: as a user would.
compile() {
    local flags
    read -ra flags < <(pkg-config --cflags --libs "$1")
    "${@:2}" "${flags[@]}"
}

fail() {
    printf '%s\n' "$@" >&2
    exit 1
}
