#!/usr/bin/env bash
# Makes one Debian package of all that a build installs, and prints its path.
set -euo pipefail
[ $# -eq 2 ] || { echo "usage: deb.sh BUILD_DIRECTORY OUTPUT_DIRECTORY" >&2 && exit 2; }
build=$(realpath "$1") output=$(realpath "$2")
source=$(realpath "$(dirname "$0")/../..")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
umask 022

# dpkg-shlibdeps expects the layout of a source package.
root=debian/liblibxmp
mkdir -p "$root/DEBIAN" "$root/usr/share/doc/liblibxmp"
touch debian/control
DESTDIR=$work/$root meson install -C "$build" --quiet >&2
doc=$root/usr/share/doc/liblibxmp
cp -R "$source/README.md" "$source/docs" "$doc"
# So that the manual's links to the examples and the headers work.
mkdir "$doc/demos" "$doc/include"
cp -R "$source/demos/examples" "$source/demos/xtensa" "$doc/demos"
find "$doc/demos" -name meson.build -delete
ln -sr "$(find "$root" -type d -path '*/include/xmp')" "$doc/include/xmp"
chmod -R u=rwX,go=rX "$root"

library=$(find "$root" -type f -name 'liblibxmp.so.*')
version=${library##*.so.}
architecture=$(dpkg --print-architecture)
mapfile -t binaries < <(find "$root" -type f \( -name '*.so*' -o -path '*/bin/*' \))
strip --strip-unneeded "${binaries[@]}"
find "$root" -name '*.a' -exec strip --strip-debug {} +

echo "liblibxmp ${version%%.*} liblibxmp (>= $version)" >"$root/DEBIAN/shlibs"
echo "activate-noawait ldconfig" >"$root/DEBIAN/triggers"
depends=$(dpkg-shlibdeps -O -xliblibxmp -l"$(dirname "$library")" "${binaries[@]}")
checker=$(find "$root" -type f -name 'liblibxmp-check.so.*' -printf ', and a checker\n of cache coherence in firmware')
cat >"$root/DEBIAN/control" <<END
Package: liblibxmp
Version: $version
Architecture: $architecture
Maintainer: libxmp maintainers
Installed-Size: $(du -sk "$root" | cut -f1)
Depends: ${depends#shlibs:Depends=}
Section: libs
Priority: optional
Description: transactions, locks and queues in shared memory that survive crashes
 Maps, transactions, locks, barriers, semaphores and queues for processes that
 share memory. What a killed process held passes to the others.
 .
 It has the shared and static libraries, the C and C++ headers, xmpctl,
 xmp_stress, two demos, the manual and its examples$checker.
 .
 It is unrelated to libxmp4 and libxmp-dev, which play music modules.
END

package=$output/liblibxmp_${version}_$architecture.deb
dpkg-deb --root-owner-group --build "$root" "$package" >/dev/null
echo "$package"
