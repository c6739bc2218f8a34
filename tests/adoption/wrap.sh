#!/usr/bin/env bash
# An outside Meson project takes libxmp from a git repository made of the source tarball.
# shellcheck source=tests/adoption/common.sh
. "$(dirname "$0")/common.sh"
need_tools cc c++ git meson ninja readelf

mkdir repository
tar -xf "$("$source/lib/package/tarball.sh" .)" -C repository --strip-components=1
export GIT_CONFIG_GLOBAL=/dev/null
git -C repository init -q
git -C repository add -A
git -C repository -c user.name=test -c user.email= commit -qm Sources

cp -R "$here/outside" project
mkdir project/subprojects
cat >project/subprojects/liblibxmp.wrap <<END
[wrap-git]
url = file://$work/repository
revision = HEAD

[provide]
dependency_names = liblibxmp
END

meson setup out project --buildtype=plain --unity=on --unity-size=100 --force-fallback-for=liblibxmp | tee log
! grep -iE 'dependency (spdlog|doctest|cli11|nlohmann)' log || fail "it wants the programs' packages"
! grep -E '^build subprojects/liblibxmp/(tests|demos)/' out/build.ninja ||
    fail "it builds tests or programs"
ninja -C out app app_static
is_dynamic out/app || fail "the default is not the shared library"
! is_dynamic out/app_static || fail "static: true does not give the static library"
check_app out/app
check_app out/app_static
