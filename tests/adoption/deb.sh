#!/usr/bin/env bash
# The Debian package: what it needs, what it holds, and the demo run from it.
# shellcheck source=tests/adoption/common.sh
. "$(dirname "$0")/common.sh"
need_tools dpkg-deb dpkg-shlibdeps strip

package=$(alone "$source/lib/package/deb.sh" "$build" .)
depends=$(dpkg-deb --field "$package" Depends)
for wanted in libc6 libstdc++6 libspdlog; do
    [[ $depends == *"$wanted"* ]] || fail "Depends lacks $wanted: $depends"
done
[[ $depends != *libxmp* ]] || fail "it depends on itself: $depends"

dpkg-deb --extract "$package" root
# The names that Debian's libxmp-dev, libxmp4 and xmp use.
! find root | grep -E '/(include/xmp\.h|bin/xmp|libxmp[^/]*)$' || fail "these names are taken"

echo "The manual's links to examples and headers lead somewhere."
doc=root/usr/share/doc/liblibxmp
links=$(cd "$doc" && grep -ohP '\]\((\.\./)?\K(demos/examples|include)[^)#]*' README.md docs/*.md)
for link in $links; do
    [ -e "$doc/$link" ] || fail "the package lacks $link"
done

demo=$(find "$work/root" -name xmp_mutex_demo)
[[ $(ldd "$demo") == *"=> $work/root/"*liblibxmp.so.1* ]] || fail "the demo finds another library"
cd /
"$demo" --procs 4 --iterations 1000 --json | grep -E '"counted": ?4000\b'
