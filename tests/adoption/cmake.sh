#!/usr/bin/env bash
# An outside C project finds the installed package, which has been moved, with CMake.
# shellcheck source=tests/adoption/common.sh
. "$(dirname "$0")/common.sh"
need_tools cc cmake ninja readelf
stage

cmake -S "$here/outside" -B out -G Ninja -Dliblibxmp_DIR="$libdir/cmake/liblibxmp"
cmake --build out
is_dynamic out/app || fail "xmp::xmp is not the shared library"
! is_dynamic out/app_static || fail "xmp::static is not the static library"
check_app out/app
check_app out/app_static
