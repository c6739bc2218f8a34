#!/usr/bin/env bash
# Unpacks Debian packages into a folder, unless it holds them already. Nothing is installed, and
# the host's apt state is left alone.
set -euo pipefail

if [ $# -lt 3 ]; then
    echo "usage: unpack.sh FOLDER ARCHITECTURE PACKAGE..." >&2
    exit 2
fi
folder=$(realpath -m "$1") architecture=$2
shift 2
[ "$(cat "$folder/.packages" 2>/dev/null)" != "$*" ] || exit 0

state=$(dirname "$folder")/apt/$architecture
mkdir -p "$state/lists/partial"
touch "$state/status"
private=(-o "Dir::State::Lists=$state/lists" -o "Dir::State::status=$state/status"
    -o "Dir::Cache=$state" -o "APT::Architecture=$architecture"
    -o "APT::Architectures=$architecture" -o "APT::Sandbox::User=$(id -un)")

echo "arm: downloading $*" >&2
# The host's configuration may hold hooks that change the host after an update.
printf '#clear APT::Update::%s;\n' Pre-Invoke Post-Invoke Post-Invoke-Success >"$state/apt.conf"
apt-get -c "$state/apt.conf" "${private[@]}" -qq update

packages=()
for package in "$@"; do
    # A kernel's short name is an empty package that depends on the current version.
    image=$(apt-cache "${private[@]}" depends "$package" |
        sed -n 's/^ *Depends: linux-image/linux-image/p')
    packages+=("${image:-$package}")
done

rm -rf "$folder"
mkdir -p "$folder"
cd "$folder"
apt-get "${private[@]}" -qq download "${packages[@]}"
for archive in *.deb; do
    dpkg-deb --extract "$archive" .
    rm "$archive"
done
rm -rf lib/modules usr/lib/modules # the guest loads none
echo "$*" >.packages
