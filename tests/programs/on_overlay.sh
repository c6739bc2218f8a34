#!/usr/bin/env bash
# Runs a command with an overlay file system as its /dev/shm, in a mount namespace of its own.
set -euo pipefail
if [ "${1:-}" != --inside ]; then
    as_root=()
    [ "$(id -u)" -eq 0 ] || as_root=(--map-root-user)
    exec unshare --mount "${as_root[@]}" "$0" --inside "$@"
fi
shift
mount -t tmpfs layers /dev/shm
mkdir /dev/shm/{lower,upper,work}
mount -t overlay -o lowerdir=/dev/shm/lower,upperdir=/dev/shm/upper,workdir=/dev/shm/work \
    overlay /dev/shm
exec "$@"
