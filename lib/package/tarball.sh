#!/usr/bin/env bash
# Packs the sources as they are now, and prints the tarball's path.
set -euo pipefail
[ $# -eq 1 ] || { echo "usage: tarball.sh OUTPUT_DIRECTORY" >&2 && exit 2; }
output=$(realpath "$1")
cd "$(dirname "$0")/../.."

sources() {
    if [ -e .git ] && git rev-parse &>/dev/null; then
        git ls-files -z
    else
        find . \( -path './build*' -o -path ./.git \) -prune -o -type f -printf '%P\0' | sort -z
    fi
}

name=liblibxmp-$(sed -n "s/^  version: '\(.*\)',$/\1/p" meson.build)
sources | tar --null --files-from=- --transform="s|^|$name/|S" --owner=0 --group=0 --numeric-owner \
    -czf "$output/$name.tar.gz"
echo "$output/$name.tar.gz"
