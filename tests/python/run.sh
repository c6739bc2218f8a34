#!/usr/bin/env bash
# run.sh DIRECTORY PEER [meson options]: installs the package, and runs pytest on that copy.
set -euo pipefail
here=$(realpath "$(dirname "$0")")
XMP_PEER=$(realpath "$2")
export XMP_PEER PYTHONDONTWRITEBYTECODE=1
unset XMP_BACKEND XMP_CACHE

"$here/install.sh" "$1" "${@:3}"
exec "$1/venv/bin/python" -m pytest -q -p no:cacheprovider "$here"
