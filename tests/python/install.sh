#!/usr/bin/env bash
# install.sh DIRECTORY [meson options]: installs the package with pip, in DIRECTORY/venv. It takes
# the build tools from the system's Python, or from $PYTHON, and exits with 77 if they are missing.
set -euo pipefail
mkdir -p "$1"
directory=$(realpath "$1")
shift
cd "$(dirname "$0")/../.."

python=${PYTHON:-/usr/bin/python3}
if ! "$python" -c 'import mesonpy, pip, pytest, numpy' 2>/dev/null; then
    echo "$python lacks meson-python, pip, pytest or numpy; ./run test installs them" >&2
    [ -n "${XMP_REQUIRE_TOOLS:-}" ] && exit 1 || exit 77
fi
"$python" -m venv --system-site-packages --without-pip "$directory/venv"
"$directory/venv/bin/python" -m pip install --quiet --no-build-isolation --no-index \
    --force-reinstall --config-settings=builddir="$directory/wheel" \
    "${@/#/--config-settings=setup-args=}" .
