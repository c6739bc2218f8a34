# shellcheck shell=bash disable=SC2034
# The start of each check. It takes the build directory, and leaves the check in an empty one.
set -euo pipefail
[ $# -ge 1 ] || { echo "usage: $0 BUILD_DIRECTORY" >&2 && exit 2; }
build=$(realpath "$1")
here=$(realpath "$(dirname "$0")")
source=$(realpath "$here/../..")
work=$(mktemp -d)
segments=xmp-test-${work##*.} # how the names of this check's segments begin
trap 'rm -rf "$work" "/dev/shm/$segments"*' EXIT
cd "$work"
unset LD_LIBRARY_PATH XMP_BACKEND XMP_CACHE XMP_SEED "${!GIT_@}"

strict=(-Wall -Wextra -Wshadow -Wconversion -pedantic-errors -Werror)
in_tree_headers=(-I"$source/include" -I"$build/include")

fail() {
    echo "${0##*/}: $*" >&2
    exit 1
}

# Meson reports 77 as a skip.
skip() {
    echo "${0##*/}: skipped: $*" >&2
    exit 77
}

need_tools() {
    local tool
    for tool in "$@"; do
        command -v "$tool" >/dev/null && continue
        [ -z "${XMP_REQUIRE_TOOLS:-}" ] || fail "$tool is not installed"
        skip "$tool is not installed; ./run test installs it"
    done
}

# Installing first builds what is missing, so checks take turns.
alone() {
    flock "$build/meson-private" "$@"
}

# Installs under ./stage, far from the build's prefix, and sets $libdir.
stage() {
    DESTDIR=$work/stage alone meson install -C "$build" --quiet
    libdir=$(dirname "$(find "$work/stage" -name liblibxmp.so)")
}

# Runs a build of outside/app.c or outside/app.cpp.
check_app() {
    [ "$(timeout 60 "$1" "$segments")" = "counted 1" ] || fail "$1 did not count"
}

is_dynamic() {
    [[ $(readelf -d "$1") == *"[liblibxmp.so.1]"* ]]
}
